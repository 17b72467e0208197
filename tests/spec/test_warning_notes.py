"""The prefix that marks a note as a warning."""

from pathlib import Path

import scal
from scal.spec.notes import as_warning, is_warning, warning_in


def test_a_warning_is_told_from_other_notes():
    note = as_warning("the catch is 0.")
    assert note == "Warning: the catch is 0."
    assert is_warning(note)
    assert warning_in(note) == "the catch is 0."
    assert not is_warning("No Warning: here.")
    assert warning_in("No Warning: here.") == ""


def test_only_one_module_spells_the_prefix():
    package = Path(scal.__file__).parent
    sources = [path for pattern in ("*.py", "*.html") for path in package.rglob(pattern)]
    prefixes = ('"Warning:', "'Warning:")
    spelled = [path for path in sources if any(prefix in path.read_text("utf-8") for prefix in prefixes)]
    assert spelled == [package / "spec" / "notes.py"]
