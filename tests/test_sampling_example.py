"""The example that scores samples."""

import re
import runpy
from pathlib import Path


def test_scores_tell_indistinguishable_from_distinguishable_photons(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(Path(__file__).parents[1] / "examples" / "validate_samples.py"), run_name="__main__")
    bits = dict(re.findall(r"indistinguishability (\S+): (\S+) bits", capsys.readouterr().out))
    assert float(bits["1"]) > 0.5 and float(bits["0"]) < -0.5
    assert float(bits["1"]) > float(bits["0.5"]) > float(bits["0"])
    assert (tmp_path / "validation.png").read_bytes().startswith(b"\x89PNG")
