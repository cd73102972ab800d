"""`reconstruct` beside Sionna's channel estimators, on Sionna's channels and in its receiver.

Needs `pip install sionna-no-rt`, which brings PyTorch and is no dependency of this package.
"""

import time

import numpy as np
import torch
from sionna.phy import config, ofdm
from sionna.phy.channel import GenerateOFDMChannel, gen_single_sector_topology, tr38901
from sionna.phy.mapping import Mapper
from sionna.phy.mimo import StreamManagement

import mdfs_admm
from benchmarks.timing import head, main, row
from tests.channels import SLOT_PRIOR, decibels, gaussian, trained

CARRIER, USERS, BITS = 3.5e9, 4, 4
# Slots, of four links each, to train the covariances on and to test on.
TRAINING, TESTING = 25, 4
# Twelve resource blocks: on a CPU, the LMMSE estimator takes most of a minute, or more, for a slot of 624 subcarriers.
GRID = ofdm.ResourceGrid(
    14, 144, 30e3, USERS, cyclic_prefix_length=10, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[2, 11]
)
ARRAYS = {
    "ut_array": tr38901.PanelArray(1, 1, "single", "V", "omni", CARRIER),
    "bs_array": tr38901.PanelArray(1, 16, "single", "V", "38.901", CARRIER),
}


def _slot(scenario):
    """Channels of unit power, as (antenna, user, symbol, subcarrier)."""
    if scenario == "cdl":
        model = tr38901.CDL("C", 300e-9, CARRIER, **ARRAYS, direction="uplink", max_speed=30.0)
        return GenerateOFDMChannel(model, GRID, normalize_channel=True)(USERS)[:, 0, :, 0, 0].transpose(0, 1).numpy()
    kind = tr38901.UMi if scenario == "umi" else tr38901.UMa
    model = kind(CARRIER, "low", **ARRAYS, direction="uplink", enable_pathloss=False, enable_shadow_fading=False)
    model.set_topology(*gen_single_sector_topology(1, USERS, scenario, min_ut_velocity=0.0, max_ut_velocity=30.0))
    return GenerateOFDMChannel(model, GRID, normalize_channel=True)(1)[0, 0, :, :, 0].numpy()


def _ours(y, variance):
    """In the form of Sionna's estimators. It is not told the noise."""
    pilots = ofdm.ResourceGridMapper(GRID)(torch.zeros(1, USERS, 1, GRID.num_data_symbols, dtype=y.dtype))
    received = y[0, 0].numpy()
    results = [
        mdfs_admm.reconstruct(received, np.broadcast_to(own[0].numpy(), received.shape), SLOT_PRIOR)
        for own in pilots[0]
    ]
    h, errors = (np.stack([getattr(r, name) for r in results], 1)[None, None, :, :, None] for name in ("x", "errors"))
    return torch.tensor(h, dtype=y.dtype), torch.tensor(errors**2, dtype=variance.dtype)


def _on_one_core(method, *arguments):
    start = time.process_time()
    answer = method(*arguments)
    return time.process_time() - start, answer


def _compare(scenario):
    config.seed, rng = 700, np.random.default_rng(700)
    torch.set_num_threads(1)
    links = np.concatenate([_slot(scenario).swapaxes(0, 1) for _ in range(TRAINING)])
    space, symbols, frequency = (torch.tensor(own) for own in trained(links))
    methods = {
        "Linear": ofdm.LSChannelEstimator(GRID, interpolation_type="lin"),
        "LMMSE": ofdm.LMMSEChannelEstimator(GRID, symbols, frequency, space, order="f-t-s"),
        "reconstruct": _ours,
    }
    streams = StreamManagement(np.ones((1, USERS), int), 1)
    detector = ofdm.LinearDetector("lmmse", "bit", "maxlog", GRID, streams, "qam", BITS, hard_out=True)
    slots = [_slot(scenario) for _ in range(TESTING)]
    head("SNR", "Estimator", "Error (dB)", "Stated", "Bit errors", "CPU seconds a slot")
    for snr in 0, 10, 20:
        variance, figures = torch.tensor(10 ** (-snr / 10)), {name: [] for name in [*methods, "True channel"]}
        for h in slots:
            bits = torch.tensor(rng.integers(2, size=(1, USERS, 1, BITS * int(GRID.num_data_symbols)))).float()
            sent = ofdm.ResourceGridMapper(GRID)(Mapper("qam", BITS)(bits))[0, :, 0].numpy()
            received = (h * sent).sum(axis=1) + 10 ** (-snr / 20) * gaussian(rng, *h[:, 0].shape)
            y, truth = torch.tensor(received[None, None].astype(np.complex64)), torch.tensor(h[None, None, :, :, None])
            answers = {name: _on_one_core(method, y, variance) for name, method in methods.items()}
            answers["True channel"] = 0.0, (truth, torch.zeros(truth.shape))
            for name, (seconds, (found, stated)) in answers.items():
                wrong = (detector(y, found, stated, variance) != bits).float().mean()
                figures[name].append([((found - truth).abs() ** 2).mean(), stated.mean(), wrong, seconds])
        for name, own in figures.items():
            error, stated, wrong, seconds = np.mean(np.array(own, float), axis=0)
            errors = [f"{decibels(power):.1f}" if error else "" for power in (error, stated)]
            row(snr, name, *errors, f"{wrong:.2g}", f"{seconds:.2g}")


def umi():
    """Urban micro: four users at up to 30 m/s, 16 antennas, uncoded 16-QAM."""
    _compare("umi")


def uma():
    """Urban macro."""
    _compare("uma")


def cdl():
    """CDL-C with a delay spread of 300 ns."""
    _compare("cdl")


if __name__ == "__main__":
    main(__doc__, [umi, uma, cdl])
