//! The plan as a table for people.

use privmul::Problem;
use privmul::plan::{Earlier, Plan, Priced, Setting, Shape};

use super::text::{aligned, bytes, prefixed, wrapped};
use crate::display::counted;

/// Storage, upload and download in field elements; then encode, serve and decode in multiply-adds.
type Costs = [f64; 6];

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

/// The options, the recommendation and what goes with them. It is empty if nothing fits.
pub fn plan_text(plan: &Plan) -> String {
    let Some(best) = &plan.recommended else { return String::new() };
    let shown = unbeaten(&plan.options, |option| {
        let [storage, upload, download, _, serve, _] = exact_costs(option);
        [option.threshold as f64, storage, upload, download, serve, option.seconds]
    });
    let rows = shown.iter().map(|option| option_row(option, best, plan.element_bytes));

    let mut paragraphs = vec![
        headline(plan),
        cost_table(&["strategy", "split", "threshold", "spare"], &["time"], rows),
        format!("* Recommended: --strategy {} --split {}", best.strategy, split_text(best.split)),
    ];
    if let Some(hint) = hint(plan) {
        paragraphs.push(format!("Not listed: {hint}. --strategy auto lists it too."));
    }
    if plan.suits_fast_primes() {
        paragraphs.push(wrapped(
            "Most of a server's work here is a tall product. Where servers lack AVX-512 IFMA, \
             store --prime fast about halves its time, with the same accuracy.",
        ));
    }
    paragraphs.extend(exponent_table(&shown));
    if let Some(checks) = best.checks {
        let unit = if plan.setting.problem == Problem::Own { "row" } else { "pick" };
        let added = counted(checks, unit);
        paragraphs.push(format!("The costs include the hidden check, which adds {added} to it."));
    }
    paragraphs.push(legend(plan, shown.len()));
    paragraphs.extend(earlier_strategy(plan));
    paragraphs.join("\n\n") + "\n"
}

fn headline(plan: &Plan) -> String {
    let Shape { rows, inner, cols, matrices, left_matrices, .. } = plan.shape;
    let Setting { problem, k, secrecy, privacy, .. } = plan.setting;
    let (left, s, t) = match problem {
        Problem::Own => ("your".to_owned(), "S", "T"),
        _ => (format!("one of {left_matrices}"), "T_A", "T_B"),
    };
    format!(
        "N = {}, K = {k}, {s} = {secrecy}, {t} = {privacy}, {}, {}: {left} {rows}×{inner} times one \
         of {matrices} {inner}×{cols}",
        plan.servers,
        counted(plan.liars, "liar"),
        counted(plan.stragglers, "straggler")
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

fn legend(plan: &Plan, shown: usize) -> String {
    wrapped(&format!(
        "Shown: the {shown} of {} that no other beats; --json has them all. Storage and serve are \
         one server's; upload and download are all that the client sends and needs. Work is in \
         multiply-adds. Times assume {}/s (--bandwidth) and {} multiply-adds a second (--speed).",
        counted(plan.options.len(), "option"),
        bytes(plan.resources.bandwidth),
        prefixed(plan.resources.speed).trim_end(),
    ))
}

fn earlier_strategy(plan: &Plan) -> Option<String> {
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
    let rows = shown.into_iter().map(|model| model_row(model, plan.element_bytes));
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

fn exact_costs(option: &Priced) -> Costs {
    let cost = &option.cost;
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

fn option_row(option: &Priced, best: &Priced, element_bytes: usize) -> Vec<String> {
    let is_best = option.strategy == best.strategy && option.split == best.split;
    let mark = if is_best { "*" } else { "" };
    let mut row = vec![
        format!("{}{mark}", option.strategy),
        split_text(option.split),
        option.threshold.to_string(),
        option.spare.to_string(),
    ];
    row.extend(cost_cells(exact_costs(option), element_bytes));
    row.push(time(option.seconds));
    row
}

fn model_row(model: &Earlier, element_bytes: usize) -> Vec<String> {
    let cost = &model.cost;
    let costs = [cost.storage, cost.upload, cost.download, cost.encode, cost.serve, cost.decode];
    let mut row =
        [model.l, model.p, model.n, model.threshold].map(|count| count.to_string()).to_vec();
    row.extend(cost_cells(costs, element_bytes));
    row
}
