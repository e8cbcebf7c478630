import pytest

from models import fault, from_text, warned


@pytest.mark.parametrize(
    ("file", "texts"),
    [
        ("model", ["`[1,000, 1,500]` is read as 4 values"]),
        ("min", ["In `min(1,200, 2000)` every comma starts another argument"]),
        ("point", ["`1.200`, which is read as 1.2", "`30.000`, which is read as 30"]),
    ],
)
def test_marks_of_thousands_are_warned_of(file, texts):
    warnings = warned(fault("thousands", f"{file}.yaml").run(0))
    assert len(warnings) == len(texts)
    assert all(text in warning for text, warning in zip(texts, warnings, strict=True))


def priced(folder, text):
    costs = {"drug": [{"state": "alive", "amount": "price * (1 - off)", "per": "month"}]}
    text = text if "parameters" in text else f"parameters: {{price: 900, off: 0.1}}\n{text}"
    return warned(from_text(folder, text, costs=costs).run(0))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("sensitivity: {one_way: {price: [800, 1,200]}}", "read as 3 values"),
        ("sensitivity: {one_way: {price: [1,200,1,500]}}", "read as 4 values"),
        ("sensitivity: {one_way: {price: [0,7, 0,9]}}", "read as 4 values"),
        ("sensitivity: {one_way: {price: [900, 1.500]}}", "with price at 1.500: A sum of money"),
        ("scenarios: {dear: {price: 12.500}}", "write 12500"),
        ("parameters: {price: {gamma: {mean: 2.400, se: 0.1}}, off: 0.1}", "write 2400"),
        ("parameters: {price: 'max(900, 12,500)', off: 0}", "every comma starts"),
        ("sensitivity: {one_way: {price: [800,1,200]}}", "read as 3 values"),
        ("parameters: {price: 1.200 * 3, off: 0}", "write 1200"),
        ("drugs: {old: &d {dose: 1, every: once, packs: {1.000: 5}}, new: *d}", "write 1000"),
        ("willingness_to_pay: 22.345", "write 22345"),
    ],
)
def test_marks_of_thousands_anywhere(tmp_path, text, warning):
    (message,) = priced(tmp_path, text)
    assert warning in message


@pytest.mark.parametrize(
    "text",
    [
        "curves: {os: {family: exponential, rate: 0.03, hazard_ratio: 1.200}}",
        "sensitivity: {one_way: {price: [100,200,300]}}",
        "sensitivity: {one_way: {price: [1, 200], off: [0.1,0.2]}}",
        "parameters: {price: 'where(time<6,100,200)', off: 0.100}",
        "parameters: {price: 500 * 1.200, off: 0}",
        "parameters: {price: 2.125, off: 0}",
    ],
)
def test_sound_numbers_are_not_doubted(tmp_path, text):
    assert priced(tmp_path, text) == []
