//! The two pictures of a plan.

use super::{Chart, ChartAxis, Panel, Series};
use crate::Strategy;
use crate::plan::Plan;
use crate::strategy::Problem;
use crate::strategy::cost::Asymptotic;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Picture {
    /// Threshold against total communication and total computation
    #[default]
    Tradeoff,
    /// The collusion levels that the threshold allows, for one split of compact
    Collusion,
}

/// A strategy's name, and the threshold and costs of each of its options.
type Curve = (String, Vec<(usize, Asymptotic)>);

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
            let options = self.options.iter().filter(|option| option.strategy == strategy);
            curves.push((
                strategy.to_string(),
                options.map(|option| (option.threshold, option.paper)).collect(),
            ));
        }
        let earlier = self.models.iter().map(|model| (model.earlier.threshold, model.earlier.cost));
        curves.push(("Li and Hollanti (a model; not run)".to_owned(), earlier.collect()));
        let panel = |title: &str, unit: &str, measure: fn(&Asymptotic) -> f64| {
            let series = |(style, (name, costs)): (usize, &Curve)| {
                let points = costs
                    .iter()
                    .map(|(threshold, cost)| (*threshold as f64, measure(cost)))
                    .collect();
                (!costs.is_empty()).then(|| Series {
                    name: name.clone(),
                    style,
                    points: lower_hull(points),
                })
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
        let (shape, setting) = (self.shape, self.setting);
        let levels = match setting.problem {
            Problem::Own => format!("S = {}, T = {}", setting.secrecy, setting.privacy),
            Problem::Stored => format!(
                "R = {}, T_A = {}, T_B = {}",
                shape.left_matrices, setting.secrecy, setting.privacy
            ),
        };
        Chart {
            title: format!(
                "Cost against recovery threshold: N = {}, K = {}, V = {}",
                self.servers, setting.k, shape.matrices
            ),
            subtitle: format!(
                "{}×{} times {}×{}; {levels}; lower convex hulls of the paper's cost formulas",
                shape.rows, shape.inner, shape.inner, shape.cols
            ),
            panels: vec![
                panel(
                    "Total communication",
                    "field elements (log scale)",
                    Asymptotic::communication,
                ),
                panel("Total computation", "field operations (log scale)", Asymptotic::computation),
            ],
        }
    }

    fn frontier(&self) -> Chart {
        let (frontier, [row_bands, col_bands]) = (&self.collusion, self.collusion.split);
        let (x, y, title) = match self.setting.problem {
            Problem::Own => (
                "S: servers blind to the matrix",
                "largest T: servers blind to the pick",
                "Your own matrix",
            ),
            Problem::Stored => (
                "T_A: servers blind to the left pick",
                "largest T_B: servers blind to the right pick",
                "Two libraries",
            ),
        };
        let points = frontier
            .largest_privacy
            .iter()
            .zip(1u32..)
            .map(|(&privacy, secrecy)| (secrecy.into(), privacy as f64));
        Chart {
            title: format!("Collusion levels within a threshold of {}", frontier.threshold),
            subtitle: format!(
                "K = {}, L = {row_bands}, M = {col_bands}; every pair on or below the curve fits",
                self.setting.k
            ),
            panels: vec![Panel {
                title: title.to_owned(),
                x: ChartAxis { label: x.to_owned(), logarithmic: false },
                y: ChartAxis { label: y.to_owned(), logarithmic: false },
                series: vec![Series {
                    name: Strategy::default().to_string(),
                    style: 0,
                    points: points.collect(),
                }],
            }],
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
