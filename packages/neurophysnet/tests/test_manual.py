def test_the_manuals_example_decodes_a_new_session(manual_example):
    assert manual_example("neurophysnet.md")["accuracy"] > 0.5
