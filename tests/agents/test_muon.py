import pytest
import torch

from mpd2d_agents.training.stage import Muon


@pytest.mark.parametrize("shape", [(8, 24), (24, 8), (12, 12)])
def test_it_moves_as_pytorchs_does_and_has_the_same_state(shape):
    torch.manual_seed(0)
    start, options = torch.randn(shape), {"lr": 0.1, "weight_decay": 0.5, "adjust_lr_fn": "match_rms_adamw"}
    ours, theirs, unused = (torch.nn.Parameter(start.clone()) for _ in range(3))
    optimisers = Muon([ours, unused], **options), torch.optim.Muon([theirs], **options)
    for _ in range(4):
        ours.grad = theirs.grad = torch.randn(shape)
        for optimiser in optimisers:
            optimiser.step()
    assert (ours - theirs).norm() < 0.02 * (theirs - start).norm()  # bfloat16 has under three digits
    assert torch.equal(unused, start)
    torch.testing.assert_close(*(optimiser.state_dict()["state"] for optimiser in optimisers))
