import json

import lagflow as lf


def write(path, source):
    lf.Diagram(inputs={"u": 1}, blocks={"a": {"type": "delay", "in": source}}, outputs={"y": "a"}).save(path)
    return path


def test_exit_codes(lagflow, tmp_path):
    assert lagflow("check", "innovation_ladder")[0] == 0
    assert lagflow("check", write(tmp_path / "sum.yaml", "a + u"))[0] == 1
    assert lagflow("check", write(tmp_path / "bent.yaml", "sin(a) + u"))[0] == 1
    assert lagflow("check", tmp_path / "absent.yaml")[0] == 2


def test_text_and_json(lagflow):
    code, out, _ = lagflow("check", "meditch", "--lag", 5)
    assert (code, out.splitlines()[0]) == (1, "meditch, lag 5: UNSTABLE")
    assert "errors double every 1.5 steps" in out
    found = json.loads(lagflow("check", "meditch", "--json")[1])
    assert [(loop["verdict"], loop["hidden"]) for loop in found["loops"]] == [("stable", False), ("unstable", True)]


def test_a_repair(lagflow, tmp_path):
    assert "wrote" in lagflow("check", "meditch", "--fix", tmp_path / "out.yaml")[2]
    assert lagflow("check", tmp_path / "out.yaml")[0] == 0


def test_no_repair(lagflow, tmp_path):
    path = write(tmp_path / "grows.yaml", "2 * a + u")
    code, _, err = lagflow("check", path, "--fix", tmp_path / "out.yaml")
    assert (code, "part of the response" in err, (tmp_path / "out.yaml").exists()) == (1, True, False)
    assert lagflow("check", path, "--fix", path)[0] == 2


def test_states_at_fault_are_named(lagflow, tmp_path):
    lf.Model([[0.5, 0], [0, 1.1]], [[1, 0]], 1, 1, states=["seen", "drift"]).save(tmp_path / "model.yaml")
    code, out, _ = lagflow("check", "kalman_filter", "--model", tmp_path / "model.yaml")
    assert (code, "'drift'" in out) == (1, True)
