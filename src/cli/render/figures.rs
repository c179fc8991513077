//! The two pictures of a plan.

use super::{Chart, ChartAxis, Panel, Series};
use crate::Strategy;
use crate::plan::Plan;
use crate::strategy::asymptotic::Asymptotic;
use crate::strategy::{Problem, Setting, Shape};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Picture {
    /// Threshold against total communication and total computation
    #[default]
    Tradeoff,
    /// The collusion levels that the threshold allows, for one split of compact
    Collusion,
}

/// A strategy's name, and the threshold, costs and split of each of its options.
type Curve = (String, Vec<(usize, Asymptotic, String)>);

/// The corners of the lower convex hull, from left to right.
fn lower_hull(mut points: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    points.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
    points.dedup_by_key(|point| point.0);
    let mut hull: Vec<(f64, f64)> = Vec::new();
    for c in points {
        while let [.., a, b] = hull[..]
            && (b.0 - a.0) * (c.1 - a.1) <= (b.1 - a.1) * (c.0 - a.0)
        {
            hull.pop();
        }
        hull.push(c);
    }
    hull
}

impl Plan {
    pub(crate) fn svg(&self, view: Picture) -> String {
        match view {
            Picture::Tradeoff => self.tradeoff(),
            Picture::Collusion => self.frontier(),
        }
        .svg()
    }

    fn tradeoff(&self) -> Chart {
        let mut curves: Vec<Curve> = Vec::new();
        for &strategy in Strategy::ALL {
            let all = self.options.iter().chain(self.unlisted.iter().flat_map(|it| &it.2));
            let options = all.filter(|option| option.strategy == strategy);
            let costs = options
                .map(|it| (it.threshold, it.paper, format!("{}x{}", it.split[0], it.split[1])));
            curves.push((strategy.to_string(), costs.collect()));
        }
        let earlier = self
            .models
            .iter()
            .map(|model| (model.threshold, model.cost, format!("{}x1, n={}", model.l, model.n)));
        // That strategy is `wide` with every n, so the one curve would hide the other.
        if !self.models.is_empty() {
            curves
                .iter_mut()
                .filter(|curve| curve.0 == Strategy::Wide.name())
                .for_each(|curve| curve.1.clear());
        }
        curves.push(("wide with n column bands (Li and Hollanti)".to_owned(), earlier.collect()));
        let panel = |title: &str, unit: &str, measure: fn(&Asymptotic) -> f64| {
            let series = |(style, (name, costs)): (usize, &Curve)| {
                let point = |(threshold, cost, _): &(usize, Asymptotic, String)| {
                    (*threshold as f64, measure(cost))
                };
                let (name, points) = (name.clone(), lower_hull(costs.iter().map(point).collect()));
                let label = |at: &(f64, f64)| {
                    costs.iter().find(|it| point(it) == *at).map(|it| it.2.clone())
                };
                let labels = points.iter().filter_map(label).collect();
                (!costs.is_empty()).then_some(Series { name, style, points, labels })
            };
            Panel {
                title: title.to_owned(),
                x: ChartAxis {
                    label: "recovery threshold (responses)".to_owned(),
                    logarithmic: false,
                },
                y: ChartAxis { label: unit.to_owned(), logarithmic: true },
                series: curves.iter().enumerate().filter_map(series).collect(),
            }
        };
        let Shape { rows, inner, cols, matrices, left_matrices } = self.shape;
        let (Setting { problem, k, secrecy, privacy, .. }, servers) = (self.setting, self.servers);
        let levels = match problem {
            Problem::Own => format!("S = {secrecy}, T = {privacy}"),
            _ => format!("R = {left_matrices}, T_A = {secrecy}, T_B = {privacy}"),
        };
        let method = "lower convex hulls of the paper's cost formulas, with their splits";
        let sent =
            panel("Total communication", "field elements (log scale)", Asymptotic::communication);
        let work =
            panel("Total computation", "field operations (log scale)", Asymptotic::computation);
        Chart {
            title: format!(
                "Cost against recovery threshold: N = {servers}, K = {k}, V = {matrices}"
            ),
            subtitle: format!("{rows}×{inner} times {inner}×{cols}; {levels}; {method}"),
            panels: vec![sent, work],
        }
    }

    fn frontier(&self) -> Chart {
        let (frontier, [row_bands, col_bands]) = (&self.collusion, self.collusion.split);
        let (title, left, right) = match self.setting.problem {
            Problem::Own => ("Your own matrix", ("S", "the matrix"), ("T", "the pick")),
            _ => ("Two libraries", ("T_A", "the left pick"), ("T_B", "the right pick")),
        };
        let axis = |start: &str, (level, secret): (&str, &str)| {
            let label = format!("{start}{level}: servers blind to {secret}");
            ChartAxis { label, logarithmic: false }
        };
        let levels = (1u32..).zip(&frontier.largest_privacy);
        let points = levels.map(|(secrecy, &privacy)| (secrecy.into(), privacy as f64)).collect();
        let series = vec![Series {
            name: Strategy::default().to_string(),
            style: 0,
            points,
            labels: Vec::new(),
        }];
        let (x, y, k) = (axis("", left), axis("largest ", right), self.setting.k);
        let reading = "every pair on or below the curve fits";
        Chart {
            title: format!("Collusion levels within a threshold of {}", frontier.threshold),
            subtitle: format!("K = {k}, L = {row_bands}, M = {col_bands}; {reading}"),
            panels: vec![Panel { title: title.to_owned(), x, y, series }],
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_hull_keeps_only_lower_corners() {
        let points = vec![
            (3.0, 9.0),
            (1.0, 8.0),
            (1.0, 10.0),
            (2.0, 4.0),
            (4.0, 2.0),
            (3.0, 3.0),
            (6.0, 5.0),
        ];
        assert_eq!(super::lower_hull(points), [(1.0, 8.0), (2.0, 4.0), (4.0, 2.0), (6.0, 5.0)]);
    }
}
