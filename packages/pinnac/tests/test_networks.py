"""The ONNX graphs against torch, the filters against SciPy, and long recordings against short."""

import subprocess
import sys
from pathlib import Path

import edfio
import hearts
import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

from physioprior import InputError
from physioprior.io.opening import open_recording
from physioprior.models.model_file import ModelFile
from physioprior.signals.arrays import LazyChannel
from pinnac import PINNACClassifier, analyse
from pinnac.ecg.beat_windows import extract_beats
from pinnac.ecg.classification import encode
from pinnac.ecg.detection import detection_from_annotations
from pinnac.ecg.detection.peaks import find_peaks
from pinnac.ecg.files import read_leads
from pinnac.ecg.filters import butterworth
from pinnac.ecg.lead import BAND, SFREQ, Lead
from pinnac.ecg.networks import SHIPPED_WEIGHTS, shipped_networks
from pinnac.ecg.networks.graphs import exportable_modules, torch_graph
from pinnac.features.percentiles import median, quantiles
from pinnac.features.sequence_rows import rows_from_beats

RNG = np.random.default_rng(0)
RHYTHM = "NNNNVNNNNSNNNVVN"


@pytest.fixture(scope="module")
def classifier():
    return PINNACClassifier.load(SHIPPED_WEIGHTS).set_params(device="cpu")


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        *((name, [(1, 2, samples)]) for name in ("detector", "rhythm") for samples in (16, 4800)),
        ("beat_heads", [(1, 64)]),
        ("beat_heads", [(700, 64)]),
        ("strip_head", [(1, 4, 64), (1, 4), (1, 14)]),
        ("strip_head", [(2, 90, 64), (2, 90), (2, 14)]),
    ],
)
def test_each_shipped_graph_is_its_module_at_any_size(classifier, name, shapes):
    module = exportable_modules(ModelFile.read(SHIPPED_WEIGHTS), classifier)[name].module
    inputs = [RNG.random(shape, np.float32) for shape in shapes]
    for from_graph, from_module in zip(
        getattr(shipped_networks(), name)(*inputs), torch_graph(module)(*inputs), strict=True
    ):
        np.testing.assert_allclose(from_graph, from_module, atol=1e-3)


@pytest.mark.parametrize("count", [1, 4, 37, 96, 97, 700])
def test_the_graphs_label_beats_as_the_estimator_does(classifier, count):
    drawn, times = hearts.spelt(RHYTHM * 45)
    lead = Lead("", drawn + RNG.normal(0, 0.03, len(drawn)), hearts.SFREQ).preprocess(SFREQ, BAND)
    beats = extract_beats(lead, detection_from_annotations(lead, times))[0][:count]
    h = encode(shipped_networks().encoder, rows_from_beats(beats), (1, -1)).mean(axis=0)
    from_graph = special.log_softmax(shipped_networks().beat_heads(h)[0], axis=1)
    np.testing.assert_allclose(from_graph, np.log(classifier.predict_proba(beats)), atol=5e-3)


@pytest.mark.parametrize("samples", [20, 1000, 100_001])
@pytest.mark.parametrize(
    ("order", "sfreq", "band"),
    [
        (4, 360, (0.5, 40)),
        (4, 50, (0.5, 22.5)),
        (4, 20_000, (0.5, 40)),
        (2, 120, (2, 20)),
        (2, 1000, (15,)),
    ],
)
def test_the_filters_are_scipys(order, sfreq, band, samples):
    x = 300 + RNG.normal(size=samples).cumsum() / 10 + RNG.normal(size=samples)
    kind = "band" if len(band) == 2 else "high"
    sections = signal.butter(order, np.squeeze(band), kind, fs=sfreq, output="sos")
    pad = None if samples > 27 else samples - 1
    expected = signal.sosfiltfilt(sections, x, padlen=pad)
    filtered = butterworth(order, sfreq, *band).filtfilt(x, pad)
    np.testing.assert_allclose(filtered, expected, atol=2e-6 * np.ptp(x))


@given(st.lists(st.integers(1, 3), max_size=60), st.floats(1, 9), st.randoms())
def test_find_peaks_matches_scipy(widths, distance, random):
    values = np.repeat(random.sample(range(100), len(widths)), widths).astype(np.float32)
    expected, _ = signal.find_peaks(values, height=20, distance=distance)
    assert find_peaks(values, 20, distance).tolist() == expected.tolist()


@pytest.mark.parametrize("count", [1, 2, 7, 30])
def test_the_percentiles_are_numpys(count):
    values, shares = RNG.normal(size=(count, count + 1)), (0, 0.1, 0.5, 0.77, 1)
    np.testing.assert_allclose(quantiles(values[:, 0], shares), np.quantile(values[:, 0], shares))
    for axis in (0, 1):
        np.testing.assert_array_equal(median(values, axis), np.median(values, axis))


def write(name, samples):
    """Two leads, of which the second is ``samples``."""
    both = np.c_[-samples, samples]
    if name.isdecimal():
        coding = {"fmt": [name] * 2, "adc_gain": [200] * 2, "baseline": [5, -70]}
        wfdb.wrsamp(name, hearts.SFREQ, ["mV"] * 2, ["V1", "II"], both, **coding)
        return Path(name)
    is_bdf = name.endswith("bdf")
    file_type, signal_type = (
        (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    )
    options = {"physical_dimension": "mV", "physical_range": (-4, 4)}
    signals = [
        signal_type(signal, hearts.SFREQ, label=label, **options)
        for signal, label in zip(np.nan_to_num(both).T, ("ECG V1", "ECG II"), strict=True)
    ]
    file_type(signals).write(name)
    return Path(name)


@pytest.mark.parametrize("name", ["16", "212", "a.edf", "a.bdf"])
def test_a_long_file_is_read_in_blocks_to_the_same_end(name, monkeypatch):
    samples = hearts.spelt(RHYTHM * 6)[0][: 70 * int(hearts.SFREQ)].astype(float)
    samples[5000:6000] = np.nan
    path = write(name, samples)
    whole = analyse(path)
    for module in ("edf", "wfdb_records"):
        monkeypatch.setattr(f"physioprior.io.formats.{module}.LONG", 100)
        monkeypatch.setattr(f"physioprior.io.formats.{module}._PIECE", 3000)
    monkeypatch.setattr("pinnac.ecg.lead._BLOCK_DURATION", 11.0)
    monkeypatch.setattr("pinnac.ecg.lead._GAP_SEARCH_SAMPLES", 1000)
    stored = read_leads(open_recording(path))[0].signal
    assert isinstance(stored, LazyChannel)
    expected = samples if name.isdecimal() else np.nan_to_num(samples)
    for part in (slice(None), slice(1, 2), slice(4999, 9001), slice(-7, None)):
        np.testing.assert_allclose(stored[part], expected[part], atol=0.003)
    in_blocks = analyse(path)
    assert in_blocks.labels.tolist() == whole.labels.tolist()
    assert in_blocks.episodes == whole.episodes
    np.testing.assert_array_equal(in_blocks.onsets, whole.onsets)
    assert "unusable" in {episode.kind for episode in whole.episodes}


def test_stretches_are_joined_in_order_with_each_strip_once(monkeypatch):
    samples = hearts.spelt(RHYTHM * 20)[0]
    monkeypatch.setattr("pinnac.features.segments._MAX_SEGMENT_SECONDS", 100.0)
    monkeypatch.setattr("pinnac.rhythm.analysis.summarise", lambda ecg, _: ecg)
    ecg = analyse(samples, hearts.SFREQ)
    assert "".join(ecg.labels) == RHYTHM * 20
    assert len(ecg.strip_classes) == round(len(samples) / hearts.SFREQ / 30)


@pytest.mark.parametrize("part", ["onnx.detector", "detector.up.bias"])
def test_a_damaged_file_of_the_recipe_is_refused(part):
    released = Path(__file__).with_name("format-1") / "recipe" / "pinnac.safetensors"
    file = ModelFile.read(SHIPPED_WEIGHTS if part.startswith("onnx") else released)
    file.arrays[part] = file.arrays[part][:9]
    file.write("other.safetensors")
    with pytest.raises(InputError, match="damaged"):
        analyse(hearts.spelt(RHYTHM)[0], hearts.SFREQ, model="other.safetensors")


@pytest.mark.parametrize(("name", "options"), [("16", []), ("a.edf", ["--report=a.html"])])
def test_predict_imports_none_of_the_slow_libraries(name, options):
    path = write(name, hearts.spelt(RHYTHM)[0][: 10 * int(hearts.SFREQ)].astype(float))
    code = "import sys, pinnac.cli; pinnac.cli.app(standalone_mode=False); print(*sys.modules)"
    command = [sys.executable, "-c", code, "predict", path, *options]
    imported = set(
        subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    )
    assert "scipy.ndimage" in imported
    assert not imported & {"torch", "sklearn", "scipy.signal", "scipy.stats"}
    assert ("matplotlib" in imported) == bool(options)
