def test_the_manuals_example_decodes_a_new_person(manual_example):
    assert manual_example("neurograph-tsc.md")["accuracy"] > 0.45
