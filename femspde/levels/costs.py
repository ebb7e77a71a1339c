"""Counted work and memory of one sample of coupled paths. Work is in nanoseconds on a nominal core."""

from dataclasses import replace

from femspde.execution.blocks import BLOCK_WORK
from femspde.kernels.lane_arrays import LANES
from femspde.levels.discretization import Discretization
from femspde.levels.hierarchy import Bundle
from femspde.levels.paths import batch_samples, window_steps
from femspde.levels.work import LevelCosts
from femspde.mlmc import Cost

_NORMAL = 2.5  # drawing one
_PYTHON_TERM = 2e6  # the calls that set up one length of step


def cost_of(discretization: Discretization, bundle: Bundle, mesh_is_built: bool = False) -> Cost:
    """Of one sample of these coupled paths. Levels below them take at most as much memory again as a partner."""
    fine, partners, antithetic = bundle.fine, bundle.partners, bundle.antithetic
    upper, lower = LevelCosts(discretization, fine), [LevelCosts(discretization, plan) for plan in partners]
    work = _NORMAL * upper.normals + upper.noise_work + (1 + antithetic) * upper.path_work + 20
    work += sum(level.noise_work + level.path_work + 0.3 * upper.normals for level in lower)
    twinned = [level for level in lower[1:] if antithetic and level.plan.steps == fine.steps]
    work += sum(level.path_work for level in twinned)
    terms, random = len(discretization.statement.terms), discretization.statement.is_random
    samples = batch_samples(upper.values, upper.fused) if random else LANES
    if upper.python_calls:
        steps = (1 + antithetic) * fine.steps + sum(level.plan.steps for level in (*lower, *twinned))
        calls = upper.python_calls * steps
        work += calls / (min(samples, max(LANES, (BLOCK_WORK - calls) / work)) if random else LANES)
    ratios = [fine.steps // plan.steps for plan in partners]
    window = window_steps(fine.steps, ratios, samples * upper.nodes, whole=not bundle.signs)
    at_nodes = (4 if discretization.compiled else 8) * upper.nodes / upper.footprint.dofs
    states = (4 if upper.fused else 8 + at_nodes) + antithetic + len(partners) + 3 * (None in fine.modes)
    block = samples * (8 * states * upper.values + 8 * window * terms * upper.nodes) + upper.block_memory
    below = [level.memory for level in lower if level.plan.resolution < fine.resolution]
    memory = upper.memory + (2 * max(below) if below else upper.memory // max(3, 2**discretization.dim - 1))
    factors = len(fine.grid.distinct_lengths) * (upper.footprint.factor_work + _PYTHON_TERM)
    cost = Cost(work, factors if mesh_is_built else upper.setup_work, int(memory), int(block))
    # A single sample still fills a group of lanes.
    return cost if random else replace(cost, work=LANES * work, fewest=1)
