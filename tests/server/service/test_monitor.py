from kalpha.service.monitor import Monitor
from kalpha.service.supervisor import Supervisor
from kalpha.worker.messages import Progress
from kalpha.worker.status import Frames
from tests.support.rigs import DEMO, rig_of


def test_lost_frames_raise_an_alarm_unless_the_server_is_only_slow(tmp_path):
    rig = rig_of(DEMO)
    monitor, status = Monitor(rig), Supervisor("demo", rig, tmp_path, Progress.at_start(rig)).status

    def details(now, **lost):
        losing = status.model_copy(update={"frames": Frames(lost_by_cause=lost)})
        monitor.look(losing, [], None, now)
        return [alarm.detail for alarm in monitor.alarms.active.values()]

    assert details(0, slow_sampling=50) == []
    assert details(1, slow_sampling=99, link=3) == ["Frames were lost. Since the start: 3 by link."]
    assert details(2, link=7) == ["Frames were lost. Since the start: 7 by link."]
    assert details(3, link=7) != details(70, link=7) == []


def test_a_poor_defrost_is_an_alarm_until_a_good_one_follows(tmp_path):
    rig = rig_of(DEMO)
    monitor, status = Monitor(rig), Supervisor("demo", rig, tmp_path, Progress.at_start(rig)).status
    for now in 0, 100:
        monitor.look(status.model_copy(update={"poor_defrost": "Ice is left."}), [], None, now)
    assert monitor.alarms.active["poor_defrost"].detail == "Ice is left."
    for now in 200, 300:
        monitor.look(status, [], None, now)
    assert "poor_defrost" not in monitor.alarms.active
