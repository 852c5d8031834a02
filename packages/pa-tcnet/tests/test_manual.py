import re
from pathlib import Path

MANUAL = Path(__file__).parents[3] / "docs" / "pa-tcnet.md"


def test_the_manuals_example_decodes_a_new_person():
    (example,) = re.findall(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)
    names = {}
    exec(example, names)
    assert names["accuracy"] > 0.65
