import svygap as sg
from tests.data.nchs.made_files import PERSON, seqn, survey, xpt


def test_the_labels_of_merged_files_and_of_the_cycle_reach_a_table(folder):
    for letter in "IJ":
        survey(folder, letter)
        labels = ["Number", "Body mass index"]
        xpt(folder, f"BMX_{letter}", labels, SEQN=seqn(letter), BMXBMI=20 + PERSON % 13)
    design = sg.nchs.nhanes(["2015-2016", "2017-2018"], ["BMX"], folder=folder)
    table = sg.proportion("BMXBMI >= 25", design, by="cycle").table().rounded()
    assert (table.caption, table.header[0]) == (
        "Proportion of body mass index ≥ 25, by survey cycle",
        "Survey cycle",
    )
