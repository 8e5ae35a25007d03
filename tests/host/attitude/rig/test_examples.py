from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import load_rig
from support.needs import need_shared


def test_the_reference_rig_is_the_one_behind_the_baselines():
    assert reference_rig() == load_rig(need_shared("rigs/reference.toml"))
