"""From a network to a case's tables. What they cannot hold is found by reading them back."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from ...market.attributes import ASSETS, CONTINGENCY, OUTAGE, PROVIDERS, describe, numbers_of
from ...market.data.market import Market
from ...market.data.requirements import LISTS, SERIES, UNNAMED, read_requirements
from ...market.declare.draws import as_outage_rows
from ...market.kinds import DECLARATIONS, SHEDDING, Declaration
from ...market.losses import as_text
from ...market.network import META_KEY, is_output, table_of, text_column
from ...market.products import PRODUCTS
from ...market.scenarios import AVAILABILITY
from ..tables.series import scenarios_as_rows
from .layout import CAPS, COMPONENTS, FORMAT_VERSION, UNSET, blank_network, pypsa_columns, table_name
from .participants import PARTICIPANTS, rounded
from .read_grid import ESSENTIAL
from .read_prices import offer_labels

Record = dict[str, Any]
"""A row: numbers and texts by column, or arrays over the snapshots."""


def is_input(c: Any, attr: str) -> bool:
    return not is_output(c, attr) and (c.name, attr) != ("Line", "v_nom")  # a solve copies that from the bus


class Shedding(NamedTuple):
    """The setting load_shedding_cost, and the buses that have a cost of their own."""

    cost: float | None
    buses: frozenset[str] = frozenset()


class CaseWriter:
    """Collects the tables of a case in `tables`."""

    def __init__(self, n: pypsa.Network, shedding: Shedding | None = None) -> None:
        self.n, self.market = n, Market(n)
        self.tables: dict[str, pd.DataFrame] = {}
        self._static = {component: table_of(n, component) for component in COMPONENTS}
        self._varying = {
            (component, attr): set(frame.columns.unique(-1))
            for component in COMPONENTS
            for attr, frame in n.components[component].dynamic.items()
        }
        self._with_blocks = self._having("Generator", "block_size1")
        self._with_cold_starts = self._having("Generator", "cold_start_premium1")
        shedding_cost, own_costs = self._shedding_costs(shedding)
        self._add_settings(shedding_cost)
        self._add_snapshots()
        for component in COMPONENTS:
            self._add_components(component)
        self._add("cost_blocks", {name: self._blocks(name) for name in self._with_blocks})
        self._add_offers()
        self._add_units()
        for kind, (_, row_of) in PARTICIPANTS.items():
            names = self._with_role(DECLARATIONS[kind].component, kind)
            rows = {name: row_of(self, name) | self._shared(DECLARATIONS[kind], name) for name in names}
            self._add(DECLARATIONS[kind].case_table, rows)
        farms = self._having("Generator", "spillage_cost")
        self._add(
            "spillage", {farm: {"cost": self.value("Generator", "spillage_cost", farm)} for farm in farms}
        )
        self._add("load_shedding", {bus: {"cost": cost} for bus, cost in own_costs.items()})
        self._add_requirements()
        self._add_outages()

    def _shedding_costs(self, stated: Shedding | None) -> tuple[float | None, Record]:
        """The setting, and the other costs by bus. A network does not know which is which."""
        names = self._with_role("Generator", SHEDDING)
        costs = {self._static["Generator"].at[name, "bus"]: self.per_mwh(name) for name in names}
        plain = {bus: cost for bus, cost in costs.items() if not np.ndim(cost)}
        if stated is None:
            uniform = len(plain) == len(costs) and len(set(plain.values())) == 1
            stated = Shedding(next(iter(plain.values())) if uniform else None)
        if stated.cost is None or set(costs) != set(self.market.buses):
            return None, costs
        return stated.cost, {
            bus: cost for bus, cost in costs.items() if bus in stated.buses or plain.get(bus) != stated.cost
        }

    def _add_outages(self) -> None:
        market, spells = self.market, []
        for component in ASSETS:
            if len(names := market.with_outages(component)):
                columns = pd.MultiIndex.from_product([market.scenarios, [component], names])
                out = np.hstack(list(market.array(component, OUTAGE, names)))
                spells.append(as_outage_rows(pd.DataFrame(out, columns=columns)))
        if spells:
            self.tables["outages"] = pd.concat(spells).iloc[:, 0 if self.n.has_scenarios else 1 :]

    def _add_units(self) -> None:
        start_ups, statuses = {}, {}
        for name in self._with_cold_starts:
            unit = self._static["Generator"].loc[name].dropna()
            row = start_ups[name] = {"time_off1": 0, "cost1": unit["start_up_cost"]}
            for k in numbers_of("cold_start_premium", unit.index):
                row[f"time_off{k + 1}"] = unit.get(f"cold_start_after{k}")
                row[f"cost{k + 1}"] = unit["start_up_cost"] + unit[f"cold_start_premium{k}"]
        for name in self._with_role("Generator", ""):
            given = {key: self.value("Generator", f"required_{key}", name) for key in ("on", "off")}
            if row := {key: x if np.ndim(x) else bool(x) for key, x in given.items() if x is not None}:
                statuses[name] = row
        self._add("start_up_costs", start_ups)
        self._add("required_status", statuses)

    def _add_requirements(self) -> None:
        rows = read_requirements(self.n)
        if UNNAMED in rows and rows[UNNAMED].keys() <= set(SERIES):
            self.tables["reserve_requirement"] = self._over_snapshots(rows.pop(UNNAMED))
        for row in rows.values():
            row |= {key: ", ".join(row[key]) for key in LISTS if key in row}
            if "places" in row:
                row["places"] = ", ".join(f"{bus}: {weight!r}" for bus, weight in row["places"].items())
            for k, (size, price) in enumerate(row.pop("shortfall_steps", []), start=1):
                row |= {f"step_size{k}": size, f"step_price{k}": price}
        self._add("requirements", rows)

    def _with_role(self, component: str, role: str) -> pd.Index:
        static = self._static[component]
        return static.index[text_column(static, "market_role") == role]

    def _having(self, component: str, attr: str) -> pd.Index:
        names = self._with_role(component, "")
        return (
            names[~np.isnan(self.market.array(component, attr, names)).all(axis=(0, 1))]
            if len(names)
            else names
        )

    def value(self, component: str, attr: str, name: str) -> Any:
        """An attribute of the first scenario: text, a number, an array over the snapshots, or None."""
        ours, static = describe(component, attr), self._static[component]
        if name in self._varying.get((component, attr), ()):
            return self.market.array(component, attr, pd.Index([name]))[0, :, 0]
        value = static.at[name, attr] if attr in static else None
        return None if pd.isna(value) or (ours and value == ours.default) else value

    def _over_snapshots(self, columns: dict[str, Any]) -> pd.DataFrame:
        frame = pd.DataFrame(columns, index=self.n.snapshots)
        return frame.rename_axis("snapshot").reset_index(allow_duplicates=True)

    def _add(self, table: str, records: dict[str, Record]) -> None:
        """A table of the market without its empty columns, and a further one for each column that varies."""
        if not records:
            return
        columns = list(dict.fromkeys(["name", *(column for record in records.values() for column in record)]))
        cells = [
            {"name": name} | {k: v for k, v in r.items() if not np.ndim(v)} for name, r in records.items()
        ]
        self.tables[table] = pd.DataFrame(cells, columns=columns).dropna(axis=1, how="all")
        for column in columns:
            if series := {name: r[column] for name, r in records.items() if np.ndim(r.get(column, 0))}:
                self.tables[f"{table}-{column}"] = self._over_snapshots(series)

    def _add_settings(self, shedding_cost: float | None) -> None:
        n = self.n
        settings = {"format_version": FORMAT_VERSION, "name": n.name} | self.market.settings.stated()
        settings["market_carriers"] = ", ".join(self.market.settings.market_carriers)
        if n.name == blank_network().name:
            del settings["name"]
        if not settings["currency"]:
            del settings["currency"]
        if losses := as_text(self.market.settings.transmission_losses):
            settings["transmission_losses"] = losses
        if shedding_cost is not None:
            settings["load_shedding_cost"] = shedding_cost
        settings |= {f"risk_{key}": value for key, value in (n.risk_preference or {}).items()}
        if meta := {key: value for key, value in n.meta.items() if key != META_KEY}:
            settings["meta"] = json.dumps(meta, ensure_ascii=False, default=_plain)
        self.tables["settings"] = pd.Series(settings, name="value").rename_axis("name").reset_index()

    def _add_snapshots(self) -> None:
        weightings = self.n.snapshot_weightings
        self.tables["snapshots"] = self._over_snapshots(
            dict(weightings.loc[:, (weightings != 1).any()].items())
        )
        if self.n.has_scenarios:
            weights = self.market.probability.to_series()
            self.tables["scenarios"] = weights.rename("probability").rename_axis("name").reset_index()

    def _add_components(self, component: str) -> None:
        if self._static[component].empty:
            return
        name, columns = table_name(component), pypsa_columns(component)
        static = self._static[component].loc[self._with_role(component, "")]
        standard = blank_network().components[component].static
        if static.equals(standard):
            return
        if not standard.empty:
            same = static.reindex(columns=standard.columns).eq(standard.reindex(static.index))
            static = static[~(same | static.reindex(columns=standard.columns).isna()).all(axis=1)]
        if static.empty:
            return
        inputs = [attr for attr in columns if attr in static or self._varying.get((component, attr))]
        table = {}
        elsewhere = {
            ("Generator", "marginal_cost"): self._with_blocks,
            ("Generator", "start_up_cost"): self._with_cold_starts,
        }
        for attr in inputs:
            if (
                attr in static
                and attr not in ESSENTIAL.get(component, ())
                and self._is_default(component, attr)
            ):
                continue
            values = static[attr] if attr in static else pd.Series(columns[attr].default, static.index)
            values = values.fillna(0).astype(bool) if attr == CONTINGENCY else values
            unused = values.isna() | (values == columns[attr].default)
            names = static.index[~static.index.isin(elsewhere.get((component, attr), ()))]
            varying = self._add_series(component, attr, names) if columns[attr].varies else []
            shown = static.index.isin(names) & ~(unused & static.index.isin(varying))
            if (shown & (~unused | (attr in ESSENTIAL.get(component, ())))).any():
                table[attr] = values.astype(object).where(shown)
        own = self._own_columns(component, static.index)
        self.tables[name] = pd.DataFrame(table | own, index=static.index).rename_axis("name").reset_index()

    def _is_default(self, component: str, attr: str) -> bool:
        """For everyone, in every scenario and snapshot. Most attributes are, and it is quick to see."""
        cells = self.n.components[component].static[attr].to_numpy()
        is_default = (cells[~pd.isna(cells)] == pypsa_columns(component)[attr].default).all()
        return bool(is_default) and not self._varying.get((component, attr))

    def _add_series(self, component: str, attr: str, names: pd.Index) -> pd.Index:
        """Add the tables of an attribute that varies, and return the names for which it does."""
        if names.empty:
            return names
        uncertain = self.market.differs(component, attr, names)
        varies = uncertain | names.isin(self._varying.get((component, attr), ()))
        names, uncertain = names[varies], uncertain[varies]
        values = self.market.array(component, attr, names)
        is_wind = np.zeros(len(names), bool)
        if (component, attr) == AVAILABILITY and self.n.has_scenarios:
            is_wind = uncertain | names.isin(self._having(component, "spillage_cost"))
            is_wind &= ~self._static[component].loc[names, "committable"].to_numpy(bool)
            is_wind &= ((values >= 0) & (values <= 1)).all(axis=(0, 1))
        if is_wind.any():
            self.tables["wind"] = self._by_scenario(values[:, :, is_wind], names[is_wind])
        if not is_wind.all():
            rest, values = names[~is_wind], values[:, :, ~is_wind]
            if uncertain[~is_wind].any():
                table = self._by_scenario(values, rest)
            else:
                table = self._over_snapshots(dict(zip(rest, values[0].T, strict=True)))
            if np.isnan(values).any() and pd.isna(pypsa_columns(component)[attr].default):
                table = table.astype(object).fillna(UNSET)
            self.tables[f"{table_name(component)}-{attr}"] = table
        return names

    def _by_scenario(self, values: np.ndarray, names: pd.Index) -> pd.DataFrame:
        columns = pd.MultiIndex.from_product([self.market.scenarios, names])
        return scenarios_as_rows(pd.DataFrame(np.hstack(list(values)), self.n.snapshots, columns))

    def _own_columns(self, component: str, names: Iterable[str]) -> dict[str, pd.Series]:
        c, static, own = self.n.components[component], self._static[component], {}
        for attr in static.columns:
            if attr in c.defaults.index or attr in pypsa_columns(component) or describe(component, attr):
                continue
            given = static[attr][static[attr].notna() & (static[attr] != "")]
            if is_input(c, attr) and given.index.isin(list(names)).any():
                kind = pd.api.types.infer_dtype(given)
                is_number = kind in ("floating", "integer", "mixed-integer-float")
                prefix = "flag" if kind == "boolean" else "number" if is_number else "text"
                own[f"{prefix}:{attr}"] = given.astype(object).reindex(list(names))
        return own

    def offers(self, component: str, name: str) -> Record:
        return {product.name: self.value(component, product.offer, name) for product in PRODUCTS}

    def _add_offers(self) -> None:
        rows = []
        for component in PROVIDERS:
            offering = {name for product in PRODUCTS for name in self._having(component, product.offer)}
            rows += [(component, name) for name in self._static[component].index if name in offering]
        components = [component for component, _ in rows]
        labels = offer_labels(components, [name for _, name in rows])
        mixed = set(components) != {"Generator"}
        self._add(
            "offers",
            {
                label: {"name": name, "component": component if mixed else None}
                | self.offers(component, name)
                | {cap: self.value(component, p.cap, name) for cap, p in zip(CAPS, PRODUCTS, strict=True)}
                for label, (component, name) in zip(labels, rows, strict=True)
            },
        )

    def numbered(self, name: str, *stems: str, prefix: str = "") -> Record:
        """Attributes such as after1 and after2, as the columns after and after2."""
        return {
            f"{stem}{k if k > 1 else ''}": self.value("Generator", f"{prefix}{stem}{k}", name)
            for k in numbers_of(prefix + stems[0], self._static["Generator"].columns)
            for stem in stems
        }

    def _shared(self, kind: Declaration, name: str) -> Record:
        component = kind.component
        carrier, active = (self._static[component].loc[name].get(a, True) for a in ("carrier", "active"))
        own = {header: values[name] for header, values in self._own_columns(component, [name]).items()}
        return {
            "carrier": None if carrier == kind.carrier else carrier,
            "active": None if active else False,
        } | own

    def _blocks(self, name: str) -> Record:
        record: Record = {}
        first = self.number("Generator", "marginal_cost", name)
        while (size := self.value("Generator", f"block_size{(k := len(record) // 2 + 1)}", name)) is not None:
            price = rounded(first + self.number("Generator", f"block_premium{k}", name))
            record |= {
                f"size{k}": size,
                f"price{k}": price[0] if np.ndim(price) and not np.ptp(price) else price,
            }
        return record

    def number(self, component: str, attr: str, name: str) -> Any:
        value = self.value(component, attr, name)
        return np.nan if value is None else value

    def to_mw(self, component: str, name: str) -> float:
        """Declarations are in MW, whatever `sign` their component has been given since."""
        return abs(self._static[component].at[name, "sign"]) or 1.0

    def per_mwh(self, name: str) -> Any:
        return self.number("Generator", "marginal_cost", name) / self.to_mw("Generator", name)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else repr(value)
