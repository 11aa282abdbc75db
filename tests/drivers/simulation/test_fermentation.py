import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from ionnose.drivers.simulation import SCENARIOS, Batch, Quadrupole


def scanned(scenario, seed):
    batch, quadrupole = Batch(scenario, seed), Quadrupole(seed)
    states = [batch.state(hour) for hour in np.arange(0, batch.duration_h, 0.2)]
    spectra = np.array([quadrupole.spectrum(state) for state in states]).clip(0)
    return np.sqrt(spectra / spectra.sum(axis=1, keepdims=True)), [state.label for state in states]


def test_the_gas_balance_gives_back_the_true_rates():
    state = Batch("yeast contamination", 0).state(18)
    gas = state.gas
    assert sum(gas.values()) == pytest.approx(1)
    evolved, taken = gas["CO2"] / gas["N2"] - 0.00042 / 0.78084, 0.20946 / 0.78084 - gas["O2"] / gas["N2"]
    assert evolved / taken == pytest.approx(state.co2_evolution_mmol_l_h / state.oxygen_uptake_mmol_l_h)


def test_new_batches_are_labelled_well_but_not_perfectly():
    spectra, labels = zip(*(scanned(SCENARIOS[seed % 3], seed) for seed in range(9)), strict=True)
    model = LinearDiscriminantAnalysis().fit(np.vstack(spectra), np.concatenate(labels))
    accuracy = np.mean([model.score(*scanned("yeast contamination", seed)) for seed in range(20, 25)])
    assert 0.8 < accuracy < 1
