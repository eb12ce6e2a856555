"""The options that say which data to read, and what their design is."""

from dataclasses import replace

from svygap.registry import limits
from svygap.registry.options import (
    COLUMN,
    EXPRESSION,
    NUMBER,
    SWITCH,
    TEXT,
    TOTALS,
    Option,
    Shape,
    choice,
    count,
    either,
    is_label,
    is_text,
    literal,
    mapping_of,
    several,
    table,
    text_or_table,
)

DEFAULT_SEED = 1
SEED = Option("seed", count(0, 2**63 - 1), f"the seed of all random draws (default {DEFAULT_SEED})")
SUBSET = Option(
    "subset",
    replace(
        EXPRESSION,
        expected='an expression in quotes, or steps as {"Adults" = "age >= 20", ...}',
        accepts=either(is_text, lambda v: mapping_of(is_text)(v) and all(map(is_text, v))),
        from_flag=text_or_table,
    ),
    'the rows to analyse, or named steps as {"Adults" = "age >= 20"}; others stay in the design',
)
RECODE = Option(
    "recode",
    Shape('a table of name = "expression"', either(mapping_of(is_text), lambda v: v == {})),
    "new columns, computed in order",
)
LABELS = Option(
    "labels",
    Shape('a table of column = "words"', either(mapping_of(is_text), lambda v: v == {})),
    "what tables, figures and sentences call the columns",
)

_LARGE = 2**63 - 1
_BY_CYCLE = Shape("a name, or a table of names by cycle", either(is_text, mapping_of(is_text)))
_COLUMNS = Option("columns", several(TEXT, limits.NAMES), "read only these columns")
_ENCODING = Option("encoding", TEXT, "the file's encoding, such as cp1252")
_FOLDER = Option("folder", TEXT, "where NCHS's files are (default SVYGAP_DATA, then the cache)")
_POOL = Option("pool", SWITCH, "false keeps each cycle's or year's own weight (default true)")

READ = (
    _COLUMNS,
    Option("rows", count(1, _LARGE), "read only this many rows from the top"),
    Option(
        "types",
        Shape('a table such as {zip = "text"}', mapping_of(is_text), "TABLE", literal),
        'the type, "number" or "text", of some columns',
    ),
    Option(
        "missing",
        several(Shape("text or a number", is_label), limits.NAMES),
        "more values that mean missing",
    ),
    Option("header", count(1, _LARGE), "the line that holds the column names"),
    Option(
        "separator",
        Shape("a character", lambda value: isinstance(value, str), "CHARACTER"),
        "the character between cells",
    ),
    Option("decimal", Shape("'.' or ','", lambda v: v in (".", ","), "MARK"), "the decimal mark"),
    _ENCODING,
    Option("sheet", TEXT, "the sheet of a workbook"),
    Option("member", TEXT, "the file within a zip archive"),
    Option("max_unpacked", count(1, _LARGE), "the most bytes that the file may unpack to"),
)

# The key that names a source comes first; the others are arguments of the function that reads it.
SOURCES = {
    "file": (Option("file", TEXT, "a CSV, TSV, SAS, Stata, SPSS, Parquet or Excel file"), *READ),
    "wonder": (Option("wonder", TEXT, "an export of CDC WONDER"), _ENCODING),
    "example": (
        Option("example", choice("nhanes", "nhanes2", "nhefs", "wages"), "a bundled example"),
    ),
    "nhanes": (
        Option("nhanes", several(TEXT, 50), 'NHANES cycles, such as "2017-2018"'),
        Option("files", several(_BY_CYCLE, 500), 'the files besides DEMO, such as "BMX"'),
        Option("weights", _BY_CYCLE, 'which weight: "exam" (default), "interview" or another'),
        Option("mortality", SWITCH, "add the linked mortality files"),
        _POOL,
        _COLUMNS,
        _FOLDER,
    ),
    "nhis": (
        Option("nhis", several(count(1900, 2200), 50), "NHIS years"),
        Option("sample", choice("adult", "child"), "whose interviews (default adult)"),
        Option("imputed_income", SWITCH, "analyse each imputation of income, and pool the results"),
        _POOL,
        _COLUMNS,
        _FOLDER,
    ),
}

STRUCTURE = (
    Option("weights", COLUMN, "the sampling weights"),
    Option("strata", COLUMN, "the strata"),
    Option("psu", COLUMN, "the primary sampling units"),
    Option("fpc", COLUMN, "each stratum's number of PSUs in the population, or sampling fraction"),
    Option(
        "lonely_psu",
        choice("error", "certainty", "center", "average"),
        "what a stratum with one PSU does (default error)",
    ),
)

MADE = ("taylor", "jackknife", "brr", "fay", "bootstrap", "perturbation")
SUPPLIED = ("jackknife", "brr", "fay", "bootstrap", "sdr", "other")
VARIANCE = (
    Option(
        "variance",
        choice(*dict.fromkeys([*MADE, *SUPPLIED])),
        "the variance method (default taylor), or that of the supplied replicate weights",
    ),
    Option("replicates", count(2, limits.REPLICATES), "the size of a bootstrap (default 500)"),
    Option("fay", NUMBER, "Fay's coefficient"),
    Option(
        "replicate_weights",
        several(TEXT, limits.REPLICATES),
        "the columns of supplied replicate weights, or one regular expression for them",
    ),
    Option(
        "replicate_scale",
        several(NUMBER, limits.REPLICATES),
        "what multiplies each squared deviation of supplied replicates: one number, or one each",
    ),
    Option("center", choice("estimate", "mean"), "the centre of supplied replicates"),
    Option("df", NUMBER, "the degrees of freedom of supplied replicates"),
)

CALIBRATION = (
    Option(
        "poststratify",
        table(
            Option("by", several(COLUMN, 10), "the columns", required=True),
            Option(
                "totals",
                Shape("a table of totals by level", mapping_of(lambda _: True)),
                "the total of each level, in one layer of tables for each column",
                required=True,
            ),
        ),
        'population totals, as {by = "sex", totals = {female = 51, male = 49}}',
    ),
    Option(
        "rake",
        Shape("a table of totals for each column", mapping_of(TOTALS.accepts), "TABLE", literal),
        "margins to match, as {sex = {female = 51, male = 49}, ...}",
    ),
)

DESIGN = (*STRUCTURE, *VARIANCE, *CALIBRATION)
