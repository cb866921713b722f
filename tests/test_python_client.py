import gzip
import json
import threading
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import scipy.sparse.linalg

import residua

MATRIX = "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 2\n2 1 1\n2 2 4\n"


def convection_diffusion(n):
    line = scipy.sparse.diags([-4 / 3, 2.0, -2 / 3], [-1, 0, 1], shape=(n, n))
    return scipy.sparse.kronsum(line, line).tocsr()


def test_solve_agrees_with_superlu(server):
    matrix = convection_diffusion(40)
    b = np.random.default_rng(1).standard_normal(1600)
    x = server.client.solve(matrix, b, tolerance=1e-12)
    assert np.linalg.norm(b - matrix @ x) <= 1.01e-12 * np.linalg.norm(b)
    np.testing.assert_allclose(x, scipy.sparse.linalg.spsolve(matrix, b), atol=1e-9)


def test_solve_takes_what_scipy_users_have(server):
    repeated = scipy.sparse.coo_array(([1, 1, 4], ([0, 0, 1], [0, 0, 1])), shape=(2, 2))
    for matrix in [repeated, repeated.tocsc(), repeated.astype(np.float32), repeated.toarray()]:
        np.testing.assert_allclose(server.client.solve(matrix, [[2], [2]], keep=False), [[1], [0.5]])
    assert list(server.client.jobs()) == []
    assert server.client.solve(scipy.sparse.eye(1), [0.1 + 0.2]).tolist() == [0.1 + 0.2]
    with pytest.raises(TypeError, match="real"):
        server.client.solve(repeated * 1j, [1, 1])
    with pytest.raises(ValueError, match="one column"):
        server.client.solve(repeated, [1, 1, 1])
    with pytest.raises(residua.InvalidCase, match="not a finite number"):
        server.client.solve(repeated, [1, np.nan])


def test_solve_takes_several_columns_and_a_starting_guess(server):
    matrix, b = convection_diffusion(20), np.random.default_rng(2).standard_normal((400, 3))
    exact = scipy.sparse.linalg.spsolve(matrix, b)
    np.testing.assert_allclose(server.client.solve(matrix, b, tolerance=1e-12), exact, atol=1e-9)
    np.testing.assert_array_equal(server.client.solve(matrix, b, x0=np.asfortranarray(exact)), exact)


def test_a_deck_goes_with_the_files_that_it_includes(server, tmp_path):
    gallery = Path(__file__).parent.parent / "examples/reservoir"
    (tmp_path / "model").mkdir()
    (tmp_path / "Common").mkdir()
    include = "PATHS\n ALL '../common' /\n/\n-- INCLUDE 'old.inc' /\nINCLUDE -- the grid\n '$ALL/outer.inc'"
    deck = (gallery / "ANTICLINE.DATA").read_text().replace("INCLUDE\n 'ANTICLINE.GRDECL'", include)
    (tmp_path / "model/DOME.DATA").write_text(deck)
    (tmp_path / "Common/outer.inc").write_text("include\n .\\grid.inc/\n")
    (tmp_path / "model/GRID.INC").write_bytes(gzip.compress((gallery / "ANTICLINE.GRDECL").read_bytes()))
    job = server.client.submit(tmp_path / "model/DOME.DATA", {"time.end": 1}).wait()
    assert job.state == "succeeded" and job.summary["FWIT"] == pytest.approx(900 + 700)


def test_the_files_that_scipy_writes_are_cases(server, tmp_path):
    matrix = convection_diffusion(6)
    layouts = [matrix.tocsr(), matrix.tocsc(), matrix.tocoo(), matrix.todia(), matrix.tobsr((2, 3))]
    for layout in layouts:
        scipy.sparse.save_npz(tmp_path / f"{layout.format}.npz", layout)
    scipy.io.hb_write(tmp_path / "a.rua", matrix.tocsc())
    for path in [tmp_path / "a.rua", *tmp_path.glob("*.npz")]:
        job = server.client.submit(path)
        job.wait(progress=False)
        job.download(tmp_path / path.stem)
        x = scipy.io.mmread(tmp_path / path.stem / "solution.mtx").ravel()
        np.testing.assert_allclose(matrix @ x, 1, atol=1e-7, err_msg=path.name)


def test_solve_raises_with_the_servers_reason(server):
    with pytest.raises(residua.JobFailed, match="iteration_limit") as failure:
        server.client.solve(convection_diffusion(40), np.ones(1600), max_iterations=2, preconditioner="none")
    job = failure.value.job
    assert job.message in str(failure.value)
    assert job.history()["linear"].iteration.tolist() == [0, 1, 2]
    with pytest.raises(residua.InvalidCase, match="^solver.tolerence: unknown key; did you mean"):
        server.client.solve(scipy.sparse.eye(2), [1, 1], tolerence=1e-3)


def test_a_case_file_goes_with_the_files_beside_it_however_it_was_saved(server, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.mtx").write_text(MATRIX)
    text = "# Bénard\r\nkind = 'linear'\r\nmatrix.file = 'in/a.mtx'\r\n"
    for saved in [text.encode("utf-8-sig"), text.encode("utf-16"), text.encode("cp1252"), gzip.compress(text.encode())]:
        (tmp_path / "case.toml").write_bytes(saved)
        job = server.client.submit(tmp_path / "case.toml", {"rhs.value": np.float32(8)}).wait()
        assert job.summary["solution_max"] == pytest.approx(4)
    assert server.client.submit(tmp_path / "in/a.mtx").wait().name == "a.mtx"
    (tmp_path / "case.toml").write_text("kind = 'linear'\nmatrix = {")
    with pytest.raises(residua.InvalidCase, match="^line 2"):
        server.client.validate(tmp_path / "case.toml")


def test_a_variant_of_an_example_gives_events_arrays_and_files(server, tmp_path, capsys):
    job = server.client.submit("flow/decaying-vortex", {"grid.cells": np.array([16, 16]), "expect": None})
    events = list(job.events())
    assert [event["seq"] for event in events] == list(range(1, job.data["last_seq"] + 1))
    assert events[-1]["state"] == job.state == "succeeded"
    assert list(job.events(after=len(events) - 1)) == events[-1:]

    energy = job.wait(progress=True).history().monitors["kinetic_energy"]
    assert "%|" in capsys.readouterr().err
    assert energy.value[-1] == job.summary["kinetic_energy"] and energy.time[-1] == job.summary["time"]
    assert np.all(np.diff(energy.value) < 0) and np.all(np.diff(energy.seconds) >= 0)

    folder = job.download(tmp_path / "out")
    assert sorted(path.name for path in folder.iterdir()) == sorted([*job.artifacts, "result.json"])
    assert json.loads((folder / "result.json").read_text())["summary"] == job.summary
    assert server.client.job(job.id[:8]).id == job.id
    with pytest.raises(ValueError, match="not the name"):
        job.download(tmp_path, ["../job.json"])
    assert server.client.submit("linear/ladder").wait().data["expectations"][0]["passed"]


def test_a_wait_times_out_and_outlasts_a_restart(server):
    job = server.submit_endless()
    with pytest.raises(TimeoutError):
        job.wait(timeout=0.2)
    server.kill()
    with pytest.raises(residua.Unreachable, match="cannot reach"):
        job.refresh()

    def come_back():
        server.start()
        residua.Client(server.url).job(job.id).cancel()

    timer = threading.Timer(0.5, come_back)
    timer.start()
    with pytest.raises(residua.JobFailed, match="cancelled"):
        job.wait()
    timer.join()


def test_warnings_are_raised_as_warnings(server):
    with pytest.warns(residua.ResiduaWarning, match="does not name it"):
        server.client.submit("linear/poisson2d", files={"spare.mtx": b""}).wait()


def test_a_sweep_sends_its_files_and_gives_rows(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.mtx").write_text(MATRIX)
    (tmp_path / "b.mtx").write_text(MATRIX.replace("1 1 2", "1 1 0.25"))
    case = {"kind": "linear", "expect": [{"quantity": "solution_max", "max": 1}]}
    sweep = server.client.submit(case | {"sweep": {"matrix.file": ["a.mtx", "b.mtx"]}}).sweep()
    with pytest.warns(residua.ResiduaWarning, match="1 of 2 jobs"):
        sweep.wait()
    rows = sweep.rerun({"expect": []}).wait().rows
    assert [(row["matrix.file"], row["state"]) for row in rows] == [("a.mtx", "succeeded"), ("b.mtx", "succeeded")]
    assert [row["solution_max"] for row in rows] == pytest.approx([0.5, 4])


def test_a_user_resumes_their_job_and_a_bad_token_is_named(server):
    server.sign_in("ada")
    small = {"grid.cells": [16, 16], "expect": None}
    resumed = server.client.submit("flow/cavity", small | {"time.end": 2}).wait().resume(np.float32(4)).wait()
    unbroken = server.client.submit("flow/cavity", small | {"time.end": 4}).wait()
    assert resumed.read("fields.vtr") == unbroken.read("fields.vtr")
    assert [len(list(server.client.jobs(owner=name))) for name in ("ada", "ben")] == [3, 0]
    with pytest.raises(residua.Refused, match="does not accept this token"):
        residua.Client(server.url, "wrong").job(resumed.id)
