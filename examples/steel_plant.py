"""An invented electric steelworks moves its batches to follow the wind.

The case is in networks/steel-plant. `flexdemand init` copies it, to edit in a spreadsheet.
"""

import pypsa_flexdemand as fd

n = fd.read_case("steel-plant")
result = fd.clear(n, gap=1e-3)
print(f"Expected cost: {result.expected_cost:,.0f}")

batches = [f"{step} #{batch}" for batch in (1, 2) for step in ("Melt", "Refine", "Cast")]
plans = {"day-ahead": result.schedule} | {
    f"wind {scenario}": result.dispatch[scenario] for scenario in result.probabilities.index
}
print("\nWhen each batch starts:")
for label, power in plans.items():
    starts = (power[batches] > 1e-6).idxmax()
    print(f"{label:>13}:", ", ".join(f"{batch} {start:%H:%M}" for batch, start in starts.items()))
