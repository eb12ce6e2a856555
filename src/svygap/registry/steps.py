"""The options for methods of a result that give a further result."""

from dataclasses import replace

from svygap.registry.options import (
    COLUMN,
    LABEL,
    SWITCH,
    TEXT,
    Option,
    Shape,
    count,
    either,
    is_label,
    is_number,
    is_text,
    listed,
    mapping_of,
    several,
    table,
    text_or_table,
)

_MOST = 100


def _name_or(*keys: Option) -> Shape:
    """A table, for which the value of its first key alone may stand."""
    whole = table(*keys)
    return replace(
        whole,
        expected=f"a name in quotes, or {whole.expected}",
        accepts=either(is_text, whole.accepts),
        metavar="NAME",
        from_flag=text_or_table,
        role=keys[0].shape.role,
    )


_VALUES = either(is_label, listed(is_label))
_AT = Shape("a value, a list, or a table of them by column", either(_VALUES, mapping_of(_VALUES)))
_SCORES = Shape("numbers, in a list or by label", either(listed(is_number), mapping_of(is_number)))
_KEY = Option("by", TEXT, "the key whose labels are compared", required=True)
_TERM = Option("term", several(TEXT, _MOST), "the terms")

MARGINS = Option(
    "margins",
    _name_or(
        Option("variable", COLUMN, "the covariate to set", required=True),
        Option("at", _AT, "its values"),
        Option("by", several(COLUMN, _MOST), "the subgroups"),
    ),
    'add adjusted means for a covariate; or {variable = "age", at = [40, 60], by = "sex"}',
)
_CONTRAST = table(
    Option("first", LABEL, "a label", required=True),
    Option("second", LABEL, "the label that it is compared with", required=True),
    replace(_KEY, required=False),
    Option("ratio", SWITCH, "whether to divide"),
)
_TREND = _name_or(_KEY, _TERM, Option("scores", _SCORES, ""), Option("degree", count(1, 3), ""))
COMPARISONS = (
    Option(
        "contrasts",
        several(_CONTRAST, _MOST),
        'add differences or ratios: {first = "Black", second = "White", ratio = true}',
    ),
    Option(
        "test_equal",
        several(_name_or(_KEY, _TERM), _MOST),
        'test equality across a key, such as a column of by; or {by = "sex", term = "total"}',
    ),
    Option(
        "trend",
        several(_TREND, _MOST),
        'add a trend over a key; or {by = "grade", scores = {low = 1, high = 3}, degree = 2}',
    ),
)
"""Those that every analysis takes."""
