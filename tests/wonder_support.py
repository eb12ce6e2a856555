"""Made-up exports of CDC WONDER."""

YEARS = {
    2022: "2022",
    2023: "2023",
    2024: "2024 (provisional)",
    2025: "2025 (provisional and partial)",
}
THROUGH = "5. Deaths occurring through June 30, 2025 as of July 7, 2025."


def export(path, rows, *footer, keys=("State", "Year"), total=None):
    """Each row holds its keys, deaths and population; `total` the last two."""
    lines = [
        ["Notes", *(name for key in keys for name in (key, f"{key} Code")), "Deaths", "Population"]
    ]
    for *codes, deaths, people in rows:
        labels = (cell for code in codes for cell in (YEARS.get(code, code), code))
        lines.append(["", *labels, deaths, people])
    if total:
        lines.append(["Total", *[""] * 2 * len(keys), *total])
    lines += [["---"], ["Dataset: Made up"], *([line] for line in footer)]
    path.write_text("".join("\t".join(f'"{cell}"' for cell in line) + "\n" for line in lines))
    return path


def steady(states="AB"):
    """A rate of 1% in every year, of which half of the last has passed."""
    return [(s, year, 5_000 if year == 2025 else 10_000, 10**6) for s in states for year in YEARS]
