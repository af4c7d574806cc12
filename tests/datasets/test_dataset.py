from mcp_evals import Case, Dataset

NUMBERS = Dataset(Case(n) for n in range(100))


def inputs(dataset):
    return [case.input for case in dataset]


def test_methods_chain_and_change_nothing():
    def doubled(case):
        case.input *= 2
        return case

    made = NUMBERS.filter(lambda case: case.input % 2).map(doubled).slice(1, 4)
    assert (inputs(made), inputs(made), len(made)) == ([6, 10, 14], [6, 10, 14], 3)
    assert inputs(NUMBERS) == list(range(100))
    assert (inputs(NUMBERS.slice(-2)), NUMBERS[3].input, NUMBERS[-1].input) == ([98, 99], 3, 99)


def test_a_sample_is_repeatable_and_stable_as_data_grows():
    sample = inputs(NUMBERS.sample(10, seed=1))
    assert len(sample) == 10
    assert (
        sample == sorted(sample) == inputs(NUMBERS.sample(10, seed=1)) != inputs(NUMBERS.sample(10, seed=2))
    )
    assert len(set(sample) - set(inputs(Dataset([Case(-1), *NUMBERS]).sample(10, seed=1)))) <= 1
    assert len(NUMBERS.sample(500)) == 100


def test_jsonl_round_trip(tmp_path):
    cases = [Case({"q": "é"}, None, {"input": 1}, "a"), Case("b")]
    assert Dataset(cases).to_jsonl(tmp_path / "a.jsonl") == 2
    assert list(Dataset.from_file(tmp_path / "a.jsonl")) == cases
