//! The plan as a table for people.

use std::fmt;

use super::text::{aligned, bytes, prefixed, wrapped};
use crate::display::counted;
use crate::plan::{Plan, Priced};
use crate::strategy::asymptotic::Asymptotic;
use crate::strategy::cost::Cost;
use crate::strategy::earlier::Earlier;
use crate::strategy::{Problem, Setting, Shape};

/// The items that no other matches in every measure and betters in one.
fn unbeaten<T, const LEN: usize>(items: &[T], measures: impl Fn(&T) -> [f64; LEN]) -> Vec<&T> {
    let all: Vec<[f64; LEN]> = items.iter().map(measures).collect();
    let beats = |a: &[f64; LEN], b: &[f64; LEN]| a != b && a.iter().zip(b).all(|(a, b)| a <= b);
    let is_unbeaten = |index: &usize| !all.iter().any(|other| beats(other, &all[*index]));
    (0..items.len()).filter(is_unbeaten).map(|index| &items[index]).collect()
}

fn time(seconds: f64) -> String {
    match seconds {
        ..1e-3 => format!("{:.0} µs", seconds * 1e6),
        ..1.0 => format!("{:.1} ms", seconds * 1e3),
        ..7200.0 => format!("{seconds:.1} s"),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}

/// Storage, upload and download in bytes; then the three kinds of work.
fn cells(costs: [f64; 6], element_bytes: usize) -> impl Iterator<Item = String> {
    let sizes = (0..3).map(move |index| bytes(element_bytes as f64 * costs[index]));
    sizes.chain((3..6).map(move |index| prefixed(costs[index]).trim_end().to_owned()))
}

/// A table with the six costs between the columns `start` and `end`.
fn table(start: &[&str], end: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let header = [start, &["storage", "upload", "download", "encode", "serve", "decode"], end];
    let header = header.concat().into_iter().map(str::to_owned).collect();
    aligned(&Vec::from_iter([header].into_iter().chain(rows)))
}

fn option_row(option: &Priced, best: &Priced, element_bytes: usize) -> Vec<String> {
    let Priced { strategy, split: split @ [rows, cols], threshold, spare, .. } = *option;
    let Cost { storage, upload, download, encode, serve, decode, .. } = option.cost;
    let mark = if (strategy, split) == (best.strategy, best.split) { "*" } else { "" };
    let mut row = vec![format!("{strategy}{mark}"), format!("{rows}x{cols}")];
    row.extend([threshold, spare].map(|count| count.to_string()));
    row.extend(cells(
        [storage, upload, download, encode, serve, decode].map(|count| count as f64),
        element_bytes,
    ));
    row.push(time(option.seconds));
    row
}

fn model_row(
    &Earlier { l, p, n, threshold, cost, .. }: &Earlier,
    element_bytes: usize,
) -> Vec<String> {
    let Asymptotic { storage, upload, download, encode, serve, decode } = cost;
    let start = [l, p, n, threshold].map(|count| count.to_string());
    start
        .into_iter()
        .chain(cells([storage, upload, download, encode, serve, decode], element_bytes))
        .collect()
}

impl Plan {
    /// Why there is nothing to choose from, if there is not.
    pub(crate) fn obstacle(&self) -> Option<String> {
        let remedy = match self.least_servers > self.servers {
            true => format!(
                "the least N that would is {}; add servers, or lower K, the collusion levels, \
                 --liars or --stragglers",
                self.least_servers
            ),
            false if self.least_threshold <= self.collusion.threshold => {
                "the prime leaves too few points beside the servers' own; store with a larger --prime".to_owned()
            }
            false => format!("the least threshold is {}; raise --threshold", self.least_threshold),
        };
        let hint = self.hint().map(|hint| format!("; or see {hint}")).unwrap_or_default();
        self.options
            .is_empty()
            .then(|| format!("nothing fits N = {}: {remedy}{hint}", self.servers))
    }

    /// A strategy that is not listed, where it needs fewer servers than those that are.
    fn hint(&self) -> Option<String> {
        let (strategy, servers, _) =
            self.unlisted.as_ref().filter(|it| it.1 <= self.least_servers)?;
        Some(format!("--strategy {strategy}, which needs {}", counted(*servers, "server")))
    }

    pub(crate) fn write_table(&self, f: &mut impl fmt::Write) -> fmt::Result {
        let Some(best) = &self.recommended else { return Ok(()) };
        let Shape { rows, inner, cols, matrices, left_matrices } = self.shape;
        let (Setting { problem, k, secrecy, privacy, .. }, servers) = (self.setting, self.servers);
        let (left, [s, t]) = match problem {
            Problem::Own => ("your".to_owned(), ["S", "T"]),
            _ => (format!("one of {left_matrices}"), ["T_A", "T_B"]),
        };
        let faults =
            [counted(self.liars, "liar"), counted(self.stragglers, "straggler")].join(", ");
        write!(f, "N = {servers}, K = {k}, {s} = {secrecy}, {t} = {privacy}, {faults}: ")?;
        writeln!(f, "{left} {rows}×{inner} times one of {matrices} {inner}×{cols}\n")?;

        let shown = unbeaten(&self.options, |&Priced { threshold, cost, seconds, .. }| {
            let [storage, upload, download, serve] =
                [cost.storage, cost.upload, cost.download, cost.serve].map(|count| count as f64);
            [threshold as f64, storage, upload, download, serve, seconds]
        });
        let lines = shown.iter().map(|option| option_row(option, best, self.element_bytes));
        writeln!(f, "{}\n", table(&["strategy", "split", "threshold", "spare"], &["time"], lines))?;
        let (strategy, [row_bands, col_bands]) = (best.strategy, best.split);
        writeln!(f, "* Recommended: --strategy {strategy} --split {row_bands}x{col_bands}\n")?;
        if let Some(hint) = self.hint() {
            writeln!(f, "Not listed: {hint}. --strategy auto lists it too.\n")?;
        }
        if self.suits_fast_primes() {
            let advice = "Most of a server's work here is a tall product. Where servers lack AVX-512 \
                          IFMA, store --prime fast about halves its time, with the same accuracy.";
            writeln!(f, "{}\n", wrapped(advice))?;
        }
        let exponents = |it: &&Priced| {
            let (split, family) = (
                format!("{}x{}", it.split[0], it.split[1]),
                it.family.map_or("none".into(), |it| it.to_string()),
            );
            Some(vec![it.strategy.to_string(), split, family, it.degrees.as_ref()?.to_string()])
        };
        let header =
            ["strategy", "split", "family", "exponents, for --degrees"].map(String::from).to_vec();
        let rows = Vec::from_iter([header].into_iter().chain(shown.iter().filter_map(exponents)));
        if rows.len() > 1 {
            writeln!(f, "{}\n", aligned(&rows))?;
        }
        if let Some(checks) = best.checks {
            let unit = if problem == Problem::Own { "row" } else { "pick" };
            writeln!(
                f,
                "The costs include the hidden check, which adds {} to it.\n",
                counted(checks, unit)
            )?;
        }
        let (count, all) = (shown.len(), counted(self.options.len(), "option"));
        let (bandwidth, speed) = (bytes(self.resources.bandwidth), prefixed(self.resources.speed));
        let legend = format!(
            "Shown: the {count} of {all} that no other beats; --json has them all. Storage and \
             serve are one server's; upload and download are all that the client sends and needs. \
             Work is in multiply-adds. Times assume {bandwidth}/s (--bandwidth) and {} \
             multiply-adds a second (--speed).",
            speed.trim_end(),
        );
        writeln!(f, "{}", wrapped(&legend))?;

        let shown = unbeaten(&self.models, |model| {
            [model.threshold as f64, model.cost.communication(), model.cost.computation()]
        });
        if !shown.is_empty() {
            let title = wrapped(
                "Li and Hollanti's earlier strategy, which runs as --strategy wide --split Lx1 on a \
                 library stored with --column-bands n",
            );
            let lines = shown.into_iter().map(|model| model_row(model, self.element_bytes));
            writeln!(f, "\n{title}:\n\n{}", table(&["L", "p", "n", "threshold"], &[], lines))?;
        }
        Ok(())
    }
}
