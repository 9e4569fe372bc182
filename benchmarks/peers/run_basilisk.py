"""Runs in the peers' environment: a JSON list of jobs in, their final states and seconds out.

Basilisk has no slug, so the body is rigid. Its facets have drag and no lift, which is the
free-molecular law with full accommodation and no re-emission.
"""

import json
import sys
import time

import numpy as np
from Basilisk.architecture import messaging, sysModel
from Basilisk.simulation import (
    GravityGradientEffector,
    MtbEffector,
    exponentialAtmosphere,
    facetDragDynamicEffector,
    magneticFieldCenteredDipole,
    spacecraft,
    svIntegrators,
    zeroWindModel,
)
from Basilisk.utilities import RigidBodyKinematics, SimulationBaseClass, macros, simIncludeGravBody

MU, RADIUS, EARTH_RATE = 3.986004418e14, 6378137.0, 7.292115e-5


def rigid_body(job):
    body = spacecraft.Spacecraft()
    body.hub.mHub = 1e12  # so that drag leaves the orbit Keplerian
    body.hub.IHubPntBc_B = job["inertia_kg_m2"]
    body.hub.r_CN_NInit, body.hub.v_CN_NInit = job["position_m"], job["velocity_m_s"]
    body.hub.omega_BN_BInit = np.radians(job["rate_deg_s"])
    *axis, scalar = job["quaternion"]
    body.hub.sigma_BNInit = np.array(axis) / (1 + scalar)
    return body


def drag_models(job, body):
    air = exponentialAtmosphere.ExponentialAtmosphere()
    air.planetRadius, air.scaleHeight = RADIUS, job["scale_height_m"]
    air.baseDensity = job["ground_density_kg_m3"]
    air.addSpacecraftToModel(body.scStateOutMsg)
    wind = zeroWindModel.ZeroWindModel()
    wind.setPlanetOmega_N([0.0, 0.0, EARTH_RATE])
    earth = messaging.SpicePlanetStateMsg().write(
        messaging.SpicePlanetStateMsgPayload(J20002Pfix=np.eye(3))
    )
    wind.planetPosInMsg.subscribeTo(earth)
    wind.addSpacecraftToModel(body.scStateOutMsg)
    drag = facetDragDynamicEffector.FacetDragDynamicEffector()
    for area, normal, arm in job["facets"]:
        drag.addFacet(area, 2.0, normal, arm)
    drag.atmoDensInMsg.subscribeTo(air.envOutMsgs[0])
    drag.windVelInMsg.subscribeTo(wind.envOutMsgs[0])
    body.addDynamicEffector(drag)
    return [air, wind, drag], earth


class BDot(sysModel.SysModel):
    """The controller, which Basilisk lacks, for coils along the body's axes."""

    def __init__(self, job, body, field, command):
        super().__init__()
        self.job, self.body, self.field, self.command = job, body, field, command
        self.reading = None

    def UpdateState(self, nanoseconds):
        job = self.job
        phase = nanoseconds % macros.sec2nano(job["period_s"])
        if phase == 0:
            to_body = RigidBodyKinematics.MRP2C(self.body.scStateOutMsg.read().sigma_BN)
            reading = to_body @ self.field.envOutMsgs[0].read().magField_N
            change = reading - (reading if self.reading is None else self.reading)
            self.reading = reading
            self.hold(-job["gain_a_m2_s_t"] * change / job["period_s"])
        elif phase == macros.sec2nano(job["duty"] * job["period_s"]):
            self.hold(np.zeros(3))

    def hold(self, dipole):
        self.command.write(messaging.MTBCmdMsgPayload(mtbDipoleCmds=dipole.tolist()))


def coil_models(job, body):
    """In the field of an axial dipole. Without `controlled`, the coils get no command."""
    field = magneticFieldCenteredDipole.MagneticFieldCenteredDipole()
    field.g10, field.g11, field.h11, field.planetRadius = job["g10_t"], 0.0, 0.0, RADIUS
    field.addSpacecraftToModel(body.scStateOutMsg)
    layout = messaging.MTBArrayConfigMsg().write(
        messaging.MTBArrayConfigMsgPayload(
            numMTB=3, GtMatrix_B=np.eye(3).ravel().tolist(), maxMtbDipoles=job["max_dipole_a_m2"]
        )
    )
    command = messaging.MTBCmdMsg().write(messaging.MTBCmdMsgPayload())
    coils = MtbEffector.MtbEffector()
    coils.mtbParamsInMsg.subscribeTo(layout)
    coils.mtbCmdInMsg.subscribeTo(command)
    coils.magInMsg.subscribeTo(field.envOutMsgs[0])
    body.addDynamicEffector(coils)
    controller = [BDot(job, body, field, command)] if job["controlled"] else []
    return [field, *controller, coils], (layout, command)


def run(job):
    simulation, body = SimulationBaseClass.SimBaseClass(), rigid_body(job)
    task = simulation.CreateNewTask("task", macros.sec2nano(job["step_s"]))
    simulation.CreateNewProcess("process").addTask(task)
    bodies = simIncludeGravBody.gravBodyFactory()
    earth = bodies.createEarth()
    earth.isCentralBody, earth.mu = True, MU
    bodies.addBodiesTo(body)
    integrator = getattr(svIntegrators, f"svIntegrator{job['integrator']}")(body)
    if "tolerance" in job:
        integrator.setRelativeTolerance(job["tolerance"])
        integrator.setAbsoluteTolerance(job["tolerance"])
    body.setIntegrator(integrator)
    models, _messages = drag_models(job, body) if "aerodynamic" in job["torques"] else ([], None)
    if "b-dot" in job["torques"]:
        more, _coil_messages = coil_models(job, body)
        models += more
    if "gravity-gradient" in job["torques"]:
        models.append(GravityGradientEffector.GravityGradientEffector())
        models[-1].addPlanetName(earth.planetName)
        body.addDynamicEffector(models[-1])
    for model in (body, *models):
        simulation.AddModelToTask("task", model)
    simulation.InitializeSimulation()
    simulation.ConfigureStopTime(macros.sec2nano(job["duration_s"]))
    start = time.perf_counter()
    simulation.ExecuteSimulation()
    seconds = time.perf_counter() - start
    state = body.scStateOutMsg.read()
    rodrigues = np.array(state.sigma_BN)
    square = rodrigues @ rodrigues
    return {
        "seconds": seconds,
        "rate_deg_s": np.degrees(state.omega_BN_B).tolist(),
        "quaternion": (np.append(2 * rodrigues, 1 - square) / (1 + square)).tolist(),
    }


if __name__ == "__main__":
    print(json.dumps([run(job) for job in json.load(sys.stdin)]))
