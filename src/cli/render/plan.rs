//! The plan as a table for people.

use privmul::Problem;
use privmul::plan::{Asymptotic, Cost, Earlier, Plan, Priced, Round, Setting, Shape};

use super::text::{aligned, bytes, prefixed, wrapped};
use crate::display::counted;

/// Storage, upload and download in field elements; then encode, serve and decode in multiply-adds.
type Costs = [f64; 6];

const WHOSE_COSTS: &str = "Storage and serve are one server's; upload and download are all that the client sends and needs.";
const EXACT_UNITS: &str = "All are exact counts, with work in multiply-adds.";
const PAPER_UNITS: &str = "All are by the paper's formulas, with work in field operations. The times are \
    still from the exact counts.";

/// Why there is nothing to choose from, if there is not.
pub fn plan_obstacle(plan: &Plan) -> Option<String> {
    if !plan.options.is_empty() {
        return None;
    }
    let remedy = if plan.least_servers > plan.servers {
        format!(
            "the least N that would is {}; add servers, or lower K, the collusion levels, --liars \
             or --stragglers",
            plan.least_servers
        )
    } else if plan.least_threshold <= plan.collusion.threshold {
        "the prime leaves too few points beside the servers' own; store with a larger --prime"
            .to_owned()
    } else {
        format!("the least threshold is {}; raise --threshold", plan.least_threshold)
    };
    let hint = hint(plan).map(|hint| format!("; or see {hint}")).unwrap_or_default();
    Some(format!("nothing fits N = {}: {remedy}{hint}", plan.servers))
}

/// A strategy that is not listed, where it needs no more servers than those that are.
fn hint(plan: &Plan) -> Option<String> {
    let other = plan.unlisted.as_ref().filter(|other| other.least_servers <= plan.least_servers)?;
    let servers = counted(other.least_servers, "server");
    Some(format!("--strategy {}, which needs {servers}", other.strategy))
}

/// The options, the recommendation and what goes with them. It is empty if nothing fits. With
/// `by_formula` all costs are the paper's, and otherwise all are exact counts.
pub fn plan_text(plan: &Plan, by_formula: bool) -> String {
    let Some(best) = &plan.recommended else { return String::new() };
    let costs = |exact: &Cost, paper: &Asymptotic| {
        if by_formula { paper_costs(paper) } else { exact_costs(exact) }
    };
    let shown = unbeaten(&plan.options, |option| {
        let [storage, upload, download, _, serve, _] = costs(&option.cost, &option.paper);
        [option.threshold as f64, storage, upload, download, serve, option.seconds]
    });
    let cells =
        |exact: &Cost, paper: &Asymptotic| cost_cells(costs(exact, paper), plan.element_bytes);
    let rows =
        shown.iter().map(|option| option_row(option, best, cells(&option.cost, &option.paper)));

    let mut paragraphs = vec![
        headline(plan),
        cost_table(&["strategy", "split", "threshold", "spare"], &["time"], rows),
        format!("* Recommended: --strategy {} --split {}", best.strategy, split_text(best.split)),
    ];
    if let Some(hint) = hint(plan) {
        paragraphs.push(format!("There is also {hint}. --strategy auto lists it with the others."));
    }
    if plan.suits_fast_primes() {
        paragraphs.push(wrapped(
            "Most of a server's work here is a tall product. Where servers lack AVX-512 IFMA, \
             store --prime fast about halves its time, with the same accuracy.",
        ));
    }
    paragraphs.extend(exponent_table(&shown));
    if let Some(checks) = best.checks.filter(|_| !by_formula) {
        let unit = if plan.setting.problem == Problem::Own { "row" } else { "pick" };
        let added = counted(checks, unit);
        paragraphs.push(format!("The costs include the hidden check, which adds {added} to it."));
    }
    paragraphs.extend(earlier_strategy(plan, |model| cells(&model.exact, &model.paper)));
    paragraphs.push(legend(plan, shown.len(), by_formula));
    paragraphs.join("\n\n") + "\n"
}

/// The bytes and the work of each round of one search, and of them all.
pub fn search_plan_text(rounds: &[Round]) -> String {
    let mut rows = Vec::new();
    let mut totals = Costs::default();
    for round in rounds {
        let mut costs = exact_costs(&round.cost);
        for size in &mut costs[..3] {
            *size *= round.element_bytes as f64;
        }
        costs[0] = round.stored_bytes as f64;
        for (total, cost) in totals.iter_mut().zip(costs) {
            *total += cost;
        }
        let start = [
            format!("{} {}", round.picks, round.part),
            round.strategy.to_string(),
            round.threshold.to_string(),
        ];
        rows.push([&start[..], &cost_cells(costs, 1), &[time(round.seconds)]].concat());
    }

    // A part may take several rounds, but is stored once.
    totals[0] =
        rounds.chunk_by(|a, b| a.part == b.part).map(|same| same[0].stored_bytes as f64).sum();
    let seconds = rounds.iter().map(|round| round.seconds).sum();
    let start = ["in all".to_owned(), String::new(), String::new()];
    rows.push([&start[..], &cost_cells(totals, 1), &[time(seconds)]].concat());
    let table = cost_table(&["round", "strategy", "threshold"], &["time"], rows.into_iter());
    format!("One search:\n\n{table}\n\n{}\n", wrapped(&format!("{WHOSE_COSTS} {EXACT_UNITS}")))
}

fn headline(plan: &Plan) -> String {
    let Shape { rows, inner, cols, matrices, left_matrices, .. } = plan.shape;
    let Setting { problem, k, secrecy, privacy, .. } = plan.setting;
    let faults =
        format!("{}, {}", counted(plan.liars, "liar"), counted(plan.stragglers, "straggler"));
    if let Some(picks) = plan.picks {
        let size = bytes(inner as f64 * cols as f64 * plan.element_bytes as f64);
        return format!(
            "N = {}, K = {k}, T = {privacy}, {faults}: fetch {picks} of {matrices}, each {size} as stored",
            plan.servers
        );
    }
    let (left, s, t) = match problem {
        Problem::Own => ("your".to_owned(), "S", "T"),
        _ => (format!("one of {left_matrices}"), "T_A", "T_B"),
    };
    format!(
        "N = {}, K = {k}, {s} = {secrecy}, {t} = {privacy}, {faults}: {left} {rows}×{inner} times one \
         of {matrices} {inner}×{cols}",
        plan.servers
    )
}

/// The exponents of those options that have a choice of them, if any has.
fn exponent_table(options: &[&Priced]) -> Option<String> {
    let header = ["strategy", "split", "family", "exponents, for --degrees"];
    let mut rows = vec![header.map(String::from).to_vec()];
    for option in options {
        if let Some(degrees) = &option.degrees {
            let family = option.family.map_or("none".into(), |family| family.to_string());
            let strategy = option.strategy.to_string();
            rows.push(vec![strategy, split_text(option.split), family, degrees.to_string()]);
        }
    }
    (rows.len() > 1).then(|| aligned(&rows))
}

fn legend(plan: &Plan, shown: usize, by_formula: bool) -> String {
    let mut sentences = Vec::new();
    if shown < plan.options.len() {
        let worse = counted(plan.options.len() - shown, "option");
        sentences.push(format!(
            "Left out, as worse on every count than another: {worse}. --json has all."
        ));
    }
    sentences.push(WHOSE_COSTS.to_owned());
    sentences.push(if by_formula { PAPER_UNITS } else { EXACT_UNITS }.to_owned());
    sentences.push(format!(
        "Times assume {}/s (--bandwidth) and {} multiply-adds a second (--speed).",
        bytes(plan.resources.bandwidth),
        prefixed(plan.resources.speed).trim_end(),
    ));
    wrapped(&sentences.join(" "))
}

/// `cells` gives a model's costs, of the same kind as the options'.
fn earlier_strategy(plan: &Plan, cells: impl Fn(&Earlier) -> Vec<String>) -> Option<String> {
    let shown = unbeaten(&plan.models, |model| {
        [model.threshold as f64, model.cost.communication(), model.cost.computation()]
    });
    if shown.is_empty() {
        return None;
    }
    let title = wrapped(
        "Li and Hollanti's earlier strategy, which runs as --strategy wide --split Lx1 on a library \
         stored with --column-bands n",
    );
    let title =
        if plan.recommended.as_ref()?.checks.is_some() { title + ", with no check" } else { title };
    let rows = shown.into_iter().map(|model| {
        let counts = [model.l, model.p, model.n, model.threshold].map(|count| count.to_string());
        [counts.to_vec(), cells(model)].concat()
    });
    Some(format!("{title}:\n\n{}", cost_table(&["L", "p", "n", "threshold"], &[], rows)))
}

/// The items that no other matches in every measure and betters in one.
fn unbeaten<T, const LEN: usize>(items: &[T], measures: impl Fn(&T) -> [f64; LEN]) -> Vec<&T> {
    let all: Vec<[f64; LEN]> = items.iter().map(measures).collect();
    let beats = |a: &[f64; LEN], b: &[f64; LEN]| a != b && a.iter().zip(b).all(|(a, b)| a <= b);
    let is_unbeaten = |index: &usize| !all.iter().any(|other| beats(other, &all[*index]));
    (0..items.len()).filter(is_unbeaten).map(|index| &items[index]).collect()
}

pub(super) fn split_text([rows, cols]: [usize; 2]) -> String {
    format!("{rows}x{cols}")
}

fn time(seconds: f64) -> String {
    match seconds {
        ..1e-3 => format!("{:.0} µs", seconds * 1e6),
        ..1.0 => format!("{:.1} ms", seconds * 1e3),
        ..7200.0 => format!("{seconds:.1} s"),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}

fn paper_costs(cost: &Asymptotic) -> Costs {
    [cost.storage, cost.upload, cost.download, cost.encode, cost.serve, cost.decode]
}

fn exact_costs(cost: &Cost) -> Costs {
    [cost.storage, cost.upload, cost.download, cost.encode, cost.serve, cost.decode]
        .map(|count| count as f64)
}

fn cost_cells(costs: Costs, element_bytes: usize) -> Vec<String> {
    let (sizes, work) = costs.split_at(3);
    let sizes = sizes.iter().map(|elements| bytes(element_bytes as f64 * elements));
    let work = work.iter().map(|&count| prefixed(count).trim_end().to_owned());
    sizes.chain(work).collect()
}

/// A table with the six costs between the columns `start` and `end`.
fn cost_table(start: &[&str], end: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let header = [start, &["storage", "upload", "download", "encode", "serve", "decode"], end];
    let mut table = vec![header.concat().into_iter().map(str::to_owned).collect()];
    table.extend(rows);
    aligned(&table)
}

fn option_row(option: &Priced, best: &Priced, cost_cells: Vec<String>) -> Vec<String> {
    let is_best = option.strategy == best.strategy && option.split == best.split;
    let mark = if is_best { "*" } else { "" };
    let mut row = vec![
        format!("{}{mark}", option.strategy),
        split_text(option.split),
        option.threshold.to_string(),
        option.spare.to_string(),
    ];
    row.extend(cost_cells);
    row.push(time(option.seconds));
    row
}
