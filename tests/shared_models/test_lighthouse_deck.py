import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from airtruth_models.lighthouse.deck.decoder import Decoder
from airtruth_models.lighthouse.deck.framing import Framer
from airtruth_models.lighthouse.deck.ootx import OotxReader
from support.deck import BOUNDARY, HZ, ootx_bits, pack, real_table, simulated_pulses, unwrapped
from support.lighthouse import resting, room, sweep_angles, wander
from support.micropython import run_micropython

SYSTEMS = {1: room([0, 1], 1), 2: room([2, 7, 15])}
PULSES = {generation: simulated_pulses(s, seconds=4) for generation, s in SYSTEMS.items()}


def decode(data, piece=1000):
    decoder = Decoder()
    sweeps = [s for at in range(0, len(data), piece) for s in decoder.feed(data[at : at + piece])]
    return np.array(sweeps + decoder.finish()).reshape(-1, 7), decoder


def errors_rad(system, sweeps, motion=wander):
    errors = np.zeros((len(sweeps), 4))
    for number, station in system.stations.items():
        own = sweeps[sweeps[:, 1] == number]
        true = sweep_angles(system, station, motion, own[:, [0, 0]])
        errors[sweeps[:, 1] == number] = own[:, 3:] - true[range(len(own)), own[:, 2].astype(int)]
    return np.abs(errors)


def named(cell):
    return int(cell) if cell else None


def test_real_frames_give_the_vehicles_own_angles():
    rows = real_table("deck_v2_pulses")
    ticks = unwrapped(rows, "timestamp_24mhz", 24)
    pulses = [
        (t, int(row["sensor"]), 300, named(row["station"]), 0, int(row["offset_24mhz"]))
        for t, row in zip(ticks, rows, strict=True)
    ]
    sweeps, decoder = decode(pack(pulses))
    log_s = np.interp(sweeps[:, 0], np.array(ticks) / HZ, [int(r["log_us"]) / 1e6 for r in rows])
    theirs = real_table("deck_v2_vehicle_angles")
    assert (decoder.generation, len(theirs)) == (2, 1816)
    for row in theirs:
        own = (sweeps[:, 1] == int(row["station"])) & (sweeps[:, 2] == int(row["sweep"]))
        near = sweeps[own & (np.abs(log_s - int(row["log_us"]) / 1e6) < 0.03)]
        assert (np.abs(near[:, 3 + int(row["sensor"])] - float(row["angle_rad"])) < 1e-6).any()
    assert np.isfinite(sweeps[:, 3:]).sum() > 0.98 * len(pulses)


def test_the_frames_printed_by_bitcraze_give_their_azimuth():
    columns = ("timestamp_24mhz", "sensor", "width_24mhz", "station", "slow_bit", "offset_6mhz")
    cells = [[named(row[name]) for name in columns] for row in real_table("deck_v2_all_fields")]
    sweeps = decode(pack([(*row[:5], 4 * row[5]) for row in cells]))[0]
    assert [sweeps[0, 3], sweeps[1, 4]] == pytest.approx([-0.574795, -0.482353], abs=1e-6)


def test_a_headsets_first_generation_pulses_give_libsurvives_angles_and_the_calibration():
    rows, sensors = real_table("v1_pulses"), ["4", "16", "7", "6"]
    ticks = unwrapped(rows, "timestamp_48mhz", 32)
    pulses = [
        (t // 2, sensors.index(row["sensor"]), int(row["width_48mhz"]) // 2, None, 0, 0)
        for t, row in zip(ticks, rows, strict=True)
        if row["sensor"] in sensors
    ]
    sweeps, decoder = decode(pack(pulses))
    found = {uid: factory[0][0] for uid, factory in decoder.identities().values()}
    assert found == pytest.approx({0xF77E21F3: 0.022842, 0x0AA54F65: 0.058624}, abs=1e-6)
    time_s = sweeps[:, 0] + pulses[0][0] // 2**24 * 2**24 / HZ
    starts, widths = np.array(pulses)[:, [0, 2]].T
    apart_rad = []
    for row in real_table("v1_reference_angles"):
        if row["sensor"] in sensors:
            at, sensor = int(row["timestamp_48mhz"]) / 2, sensors.index(row["sensor"])
            sweep = sweeps[np.abs(time_s - at / HZ).argmin()]
            width = widths[
                np.where(np.array(pulses)[:, 1] == sensor, abs(starts - at), 1e9).argmin()
            ]
            assert sweep[2] == int(row["code"]) % 2
            apart_rad.append(sweep[3 + sensor] + np.pi * width / 4e5 - float(row["angle_rad"]))
    assert len(apart_rad) > 300 and np.median(np.abs(apart_rad)) < 1e-4


@pytest.mark.parametrize("missed", [0.0, 0.02])
def test_real_second_generation_bits_give_the_calibration(missed):
    rows, pulses = real_table("v2_ootx_bits"), []
    for start, row in zip(unwrapped(rows, "turn_start_48mhz", 32), rows, strict=True):
        for offset in (160_000, 310_000):
            hit = (start // 2 + offset, 0, 300, int(row["station"]), int(row["bit"]), offset)
            pulses += [hit] * (len(pulses) > 600 or start % 1000 >= missed * 1000)
    found = decode(pack(sorted(pulses)))[1].identities()
    assert {n: uid for n, (uid, _) in found.items()} == {6: 2765867172, 10: 3671943459}
    tilts = [terms[1] for n in (6, 10) for terms in found[n][1]]
    assert tilts == pytest.approx([-0.049622, 0.043884, -0.047119, 0.045990], abs=1e-6)


@pytest.mark.parametrize("generation", [1, 2])
def test_missed_and_false_bits_are_made_up_from_later_rounds(generation):
    factory = np.float16(SYSTEMS[2].stations[2].factory).astype(float)
    factory[:, 5:] *= generation == 2
    bits, reader, missed = ootx_bits(77, factory, generation) * 6, OotxReader(), 0
    bits[100] ^= 1
    for bit, lost in zip(bits, np.random.default_rng(0).random(len(bits)) < 0.1, strict=True):
        if not lost:
            reader.push(bit, missed)
        missed = missed + 1 if lost else 0
    assert reader.identity[0] == 77 and np.array_equal(reader.identity[1], factory)


@pytest.mark.parametrize("generation", [1, 2])
def test_simulated_pulses_give_the_true_angles_however_the_bytes_are_cut(generation):
    data = pack(PULSES[generation])
    sweeps, decoder = decode(data)
    assert decoder.generation == generation
    assert np.isfinite(sweeps[:, 3:]).sum() > 0.97 * sum(p[2] == 300 for p in PULSES[generation])
    assert np.nanquantile(errors_rad(SYSTEMS[generation], sweeps), 0.99) < 2e-4
    assert np.array_equal(decode(data, 7)[0], sweeps, equal_nan=True)


def test_the_beat_mends_false_offsets_and_names_nameless_groups():
    random, system = np.random.default_rng(0), room([2, 7])
    pulses = simulated_pulses(system, seconds=4)
    for at in range(40, len(pulses), 4):
        fault = random.integers(8)
        for i, (ticks, sensor, width, station, bit, offset) in enumerate(pulses[at : at + 4], at):
            false = int(random.integers(20_000, 400_000)) * bool(offset)
            station, offset = [(None, 0), (station, false), *[(station, offset)] * 6][fault]
            pulses[i] = (ticks, sensor, width, station, bit, offset)
    errors = errors_rad(system, decode(pack(pulses))[0])
    assert (errors < 2e-4).sum() > 0.95 * len(pulses) and (errors > 1e-3).sum() < 0.005 * len(
        pulses
    )


def test_the_planes_are_told_apart_at_the_edge_of_the_view():
    system = room([3])
    station = system.stations[3]
    for side in (2.0, -2.0):
        motion = resting(
            *(station.origin_m + np.array(station.rotation) @ [0.8, side, -0.5 * side])
        )
        sweeps = decode(pack(simulated_pulses(system, motion, 0.2)))[0]
        assert np.abs(sweeps[:, 3:]).max() > 1.3 and errors_rad(system, sweeps, motion).max() < 2e-4


def test_the_second_station_is_recognised_when_it_was_seen_alone_first():
    def hidden(pulse):
        slot, within = divmod(pulse[0] - 900, 200_006)
        of_station_0 = within < 5000 or (within > 15_000 and slot % 4 < 2)
        return of_station_0 and (slot < 120 or 240 < slot < 360)

    sweeps = decode(pack([pulse for pulse in PULSES[1] if not hidden(pulse)]))[0]
    later = sweeps[sweeps[:, 0] > 1.05]
    assert len(later) > 280 and np.nanmax(errors_rad(SYSTEMS[1], later)) < 3e-4


@pytest.mark.parametrize("gap_s", [0.2, 0.69, 0.71, 1.1, 1.4, 2.1])
@pytest.mark.parametrize("start_s", [1.05, 1.45])
def test_the_clock_is_kept_through_darkness(start_s, gap_s):
    pulses = [p for p in PULSES[2] if not start_s < p[0] / HZ < start_s + gap_s]
    assert [p[0] for p in Framer().feed(pack(pulses))] == [p[0] for p in pulses]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.sampled_from([1, 2]), st.integers(20, 20_000), st.integers(0, 40), st.binary(max_size=9))
def test_after_damage_the_next_boundary_brings_every_pulse_back(generation, at, lost, added):
    data = pack(PULSES[generation][:3600])
    clean = Framer().feed(data)
    boundary = data.index(BOUNDARY, at + lost + 12)
    after = clean[boundary // 12 - data[:boundary].count(BOUNDARY) + 1 :]
    assert Framer().feed(data[:at] + added + data[at + lost :])[-len(after) :] == after


@pytest.mark.parametrize("piece", [1, 1000])
@pytest.mark.parametrize("lost", [1, 2, 3])
def test_a_boundary_is_found_though_the_frame_before_it_is_short(lost, piece):
    data, framer = pack(PULSES[2][:800]), Framer()
    boundary = data.index(BOUNDARY, 24)
    data = data[: boundary - lost] + data[boundary:]
    pulses = [p for at in range(0, len(data), piece) for p in framer.feed(data[at : at + piece])]
    after = PULSES[2][boundary // 12 - 1 : 800]
    assert [pulse[0] for pulse in pulses[-len(after) :]] == [pulse[0] for pulse in after]


@pytest.mark.parametrize("place", [0, 5, 6, 11])
def test_damaged_boundaries_still_keep_the_clock(place):
    data = bytearray(pack(PULSES[2]))
    for at in [at for at in range(0, len(data), 12) if data[at : at + 12] == BOUNDARY][3:6]:
        data[at + place] = 0x55
    assert Framer().feed(bytes(data))[-1][0] == PULSES[2][-1][0]


def test_noise_gives_no_sweeps():
    noise = np.random.default_rng(0).integers(0, 256, (5000, 12), np.uint8)
    noise[:, [2, 5, 8]] &= np.array([15, 1, 1], np.uint8)
    assert len(decode(BOUNDARY + noise.tobytes())[0]) == 0


@pytest.mark.parametrize("generation", [1, 2])
def test_micropython_decodes_alike(generation):
    data = pack(simulated_pulses(room([0, 1], generation), seconds=4 if generation == 1 else 10))
    code = """
import binascii
from airtruth_models.lighthouse.deck.decoder import Decoder
decoder, data, sweeps = Decoder(), binascii.unhexlify(given), []
for at in range(0, len(data), 500):
    sweeps += decoder.feed(data[at:at + 500])
sweeps = [[9 if v != v else v for v in sweep] for sweep in sweeps + decoder.finish()]
result = [sweeps, [decoder.identities()[n] for n in (0, 1)]]
"""
    theirs, identities = run_micropython(code, data.hex())
    ours, decoder = decode(data)
    theirs, ours = (np.array(sorted(np.nan_to_num(s, nan=9).tolist())) for s in (theirs, ours))
    assert np.allclose(theirs, ours, 0, 1e-9)
    for number, (uid, factory) in enumerate(identities):
        assert uid == 1000 + number and np.allclose(factory, decoder.identities()[number][1])
