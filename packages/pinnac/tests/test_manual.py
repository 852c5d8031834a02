def test_the_manuals_example_finds_the_beats_of_a_new_patient(manual_example):
    assert manual_example("pinnac.md")["accuracy"] > 0.95
