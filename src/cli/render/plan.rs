//! The plan as a table for people.

use std::fmt;

use super::text::{aligned, bytes, prefixed, wrapped};
use crate::display::counted;
use crate::plan::{Plan, Priced};
use crate::strategy::Problem;
use crate::strategy::cost::Earlier;

/// The items that no other matches in every measure and betters in one.
fn unbeaten<T, const LEN: usize>(items: &[T], measures: impl Fn(&T) -> [f64; LEN]) -> Vec<&T> {
    let all: Vec<[f64; LEN]> = items.iter().map(measures).collect();
    let beats = |a: &[f64; LEN], b: &[f64; LEN]| a != b && a.iter().zip(b).all(|(a, b)| a <= b);
    items
        .iter()
        .zip(&all)
        .filter(|(_, own)| !all.iter().any(|other| beats(other, own)))
        .map(|(item, _)| item)
        .collect()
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
fn cells(sizes: [f64; 3], work: [f64; 3]) -> impl Iterator<Item = String> {
    sizes
        .map(|elements| bytes(8.0 * elements))
        .into_iter()
        .chain(work.map(|count| prefixed(count).trim_end().to_owned()))
}

fn header(start: &[&str], end: &[&str]) -> Vec<String> {
    [start, &["storage", "upload", "download", "encode", "serve", "decode"], end]
        .concat()
        .into_iter()
        .map(str::to_owned)
        .collect()
}

impl Priced {
    fn row(&self, recommended: &Self) -> Vec<String> {
        let mark = if (self.strategy, self.split) == (recommended.strategy, recommended.split) {
            "*"
        } else {
            ""
        };
        let (cost, split) = (self.cost, format!("{}x{}", self.split[0], self.split[1]));
        let start = [
            format!("{}{mark}", self.strategy),
            split,
            self.threshold.to_string(),
            self.spare.to_string(),
        ];
        let [sizes, work] =
            [[cost.storage, cost.upload, cost.download], [cost.encode, cost.serve, cost.decode]]
                .map(|three| three.map(|count| count as f64));
        start.into_iter().chain(cells(sizes, work)).chain([time(self.seconds)]).collect()
    }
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
            false => format!(
                "the least threshold is {}; raise --threshold",
                self.least_servers - self.reserve
            ),
        };
        self.options.is_empty().then(|| format!("nothing fits N = {}: {remedy}", self.servers))
    }

    pub(crate) fn write_table(&self, f: &mut impl fmt::Write) -> fmt::Result {
        let Some(best) = &self.recommended else { return Ok(()) };
        let (shape, setting) = (self.shape, self.setting);
        let (left, levels) = match setting.problem {
            Problem::Own => ("your".to_owned(), ["S", "T"]),
            Problem::Stored => (format!("one of {}", shape.left_matrices), ["T_A", "T_B"]),
        };
        let summary = format!(
            "N = {}, K = {}, {} = {}, {} = {}, {}, {}: {left} {}×{} times one of {} {}×{}",
            self.servers,
            setting.k,
            levels[0],
            setting.secrecy,
            levels[1],
            setting.privacy,
            counted(self.liars, "liar"),
            counted(self.stragglers, "straggler"),
            shape.rows,
            shape.inner,
            shape.matrices,
            shape.inner,
            shape.cols,
        );
        let shown = unbeaten(&self.options, |option| {
            let cost = option.cost;
            let counts =
                [option.threshold as u128, cost.storage, cost.upload, cost.download, cost.serve]
                    .map(|count| count as f64);
            [counts[0], counts[1], counts[2], counts[3], counts[4], option.seconds]
        });
        let rows = shown.iter().map(|option| option.row(best));
        let table: Vec<_> = [header(&["strategy", "split", "threshold", "spare"], &["time"])]
            .into_iter()
            .chain(rows)
            .collect();
        writeln!(f, "{summary}\n\n{}\n", aligned(&table))?;
        writeln!(
            f,
            "* Recommended: --strategy {} --split {}x{}\n",
            best.strategy, best.split[0], best.split[1]
        )?;
        let legend = format!(
            "Shown: the {} of {} that no other beats; --json has them all. Storage and serve are \
             one server's; upload and download are all that the client sends and needs. Work is \
             in multiply-adds. Times assume {}/s (--bandwidth) and {} multiply-adds a second \
             (--speed).",
            shown.len(),
            counted(self.options.len(), "option"),
            bytes(self.resources.bandwidth),
            prefixed(self.resources.speed).trim_end(),
        );
        writeln!(f, "{}", wrapped(&legend))?;

        let earlier: Vec<Earlier> = self.models.iter().map(|model| model.earlier).collect();
        let row = |Earlier { l, p, n, threshold, cost }: &Earlier| {
            let start = [l, p, n, threshold].map(usize::to_string);
            start
                .into_iter()
                .chain(cells(
                    [cost.storage, cost.upload, cost.download],
                    [cost.encode, cost.serve, cost.decode],
                ))
                .collect()
        };
        let shown = unbeaten(&earlier, |model| {
            [model.threshold as f64, model.cost.communication(), model.cost.computation()]
        });
        if !shown.is_empty() {
            let table: Vec<_> = [header(&["L", "p", "n", "threshold"], &[])]
                .into_iter()
                .chain(shown.into_iter().map(row))
                .collect();
            writeln!(
                f,
                "\nLi and Hollanti's earlier strategy, by the paper's table (a model; not \
                 run):\n\n{}",
                aligned(&table)
            )?;
        }
        Ok(())
    }
}
