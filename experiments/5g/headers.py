"""What O-RAN's headers would add to ``planned_bfp`` and to ``bfp``, in bits per rail and antenna.

It reads the plan from a private attribute, and so holds only for the source beside it.
"""

import torch

import fhtorch as fh

SECTION_BITS = 48  # with the byte that states its width, and the reserved one
RAILS_IN_A_BLOCK, DATA_SYMBOLS, SYMBOLS = 24, 12, 14
BITS, SLOTS = 3, 48


@torch.no_grad()
def widths(resource_blocks: int) -> torch.Tensor:
    """Of each slot, resource block, AP and stream."""
    generator = torch.Generator().manual_seed(0)
    slots = fh.UMiChannel(resource_blocks=resource_blocks)(SLOTS, generator)
    codec = fh.PlannedBlockFloatingPoint(BITS, per_link=True, objective=fh.mean_usable_rate)
    link = fh.PuschUplink(codec, estimator="lmmse").eval()
    return link.connect(slots, generator).wire.message["rates"]


def header_bits(widths: torch.Tensor) -> float:
    """A section covers neighbouring blocks of one stream and width, in one symbol."""
    before = torch.cat([torch.zeros_like(widths[:, :1]), widths[:, :-1]], dim=1)
    starts_section = (widths > 0) & (widths != before)
    in_a_symbol = SECTION_BITS * starts_section.double().mean().item() / RAILS_IN_A_BLOCK
    return in_a_symbol * DATA_SYMBOLS / SYMBOLS


if __name__ == "__main__":
    for count in (4, 16):
        planned = widths(count)
        plain = header_bits(torch.ones_like(planned))
        print(f"{count} blocks: planned_bfp {header_bits(planned):.2f}, bfp {plain:.2f}")
