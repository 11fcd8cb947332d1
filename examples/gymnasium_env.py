"""A link as a Gymnasium environment, for reinforcement learning. It needs ``gymnasium``."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import check_env

import mmwfilter as mf

STEPS = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]) / 32  # of cos AoA and cos AoD
FLOOR_DB, TOP_DB = -10, 60


class BeamEnv(gym.Env):
    """The action is one of `STEPS` for the data beam, and the reward is the slot's net rate.

    The observation is the SNR in dB of a pilot at each of `STEPS` from the data beam. An episode
    starts on the ideal beam pair, as if from an initial access.
    """

    def __init__(self, radio: mf.Radio, traces: list[mf.Trace]) -> None:
        self.radio, self.links = radio, [radio.connect(trace) for trace in traces]
        self.action_space = gym.spaces.Discrete(len(STEPS))
        self.observation_space = gym.spaces.Box(FLOOR_DB, TOP_DB, (len(STEPS),))

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple:
        """Draw a link and its noise."""
        super().reset(seed=seed)
        self.link = self.links[self.np_random.integers(len(self.links))]
        self.episode, self.u = self.link.start(self.np_random), self.link.ideal_u[0]
        return self.observe(), {}

    def step(self, action: int) -> tuple:
        """Move the data beam and end the slot; then send the next slot's pilots."""
        self.u = self.u + STEPS[action]
        snr = self.episode.transmit(self.beams(self.u))
        reward = (1 - self.radio.pilot_cost * len(STEPS)) * np.log2(1 + snr)
        done = self.episode.done
        return self.observe() if not done else np.zeros(len(STEPS), "f"), reward, False, done, {}

    def observe(self) -> np.ndarray:
        """Send pilots around the data beam."""
        snr = self.episode.probe(self.beams(self.u + STEPS)) / self.link.noise_var
        return (10 * np.log10(snr)).clip(FLOOR_DB, TOP_DB).astype("f")

    def beams(self, u: np.ndarray) -> SimpleNamespace:
        """Return the beam pairs that point at the cosines `u` (..., 2)."""
        rx, tx = self.radio.rx, self.radio.tx
        return SimpleNamespace(w=mf.steer(rx, u[..., 0]), f=mf.steer(tx, u[..., 1]))


env = BeamEnv(mf.Radio(feedback="power"), [mf.random_scene(seed, 200) for seed in (1000, 1001)])
check_env(env, skip_render_check=True)

(observation, _), done = env.reset(seed=0), False
while not done:  # a greedy policy stands in for an agent
    observation, reward, _, done, _ = env.step(observation.argmax())
scores = mf.score_link(env.link, env.episode.snr, env.episode.pilots)
print(f"{scores['net_rate']:.2f} bit/s/Hz, {scores['within_3db']:.0%} of slots within 3 dB")
