//! The two pictures of a plan.

use privmul::plan::{Asymptotic, Plan, Setting, Shape};
use privmul::{Problem, Strategy};

use super::plan::split_text;
use super::{Chart, ChartAxis, Math, Page, Panel, Series};

const LOG_SCALE: &str = " (log scale)";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Picture {
    /// Threshold against total communication and total computation
    #[default]
    Tradeoff,
    /// The collusion levels that the threshold allows, for one split of compact
    Collusion,
}

/// The options of one strategy.
struct Curve {
    name: String,
    options: Vec<CurvePoint>,
}

struct CurvePoint {
    threshold: usize,
    cost: Asymptotic,
    label: String,
}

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

fn chart(plan: &Plan, view: Picture) -> Chart {
    match view {
        Picture::Tradeoff => tradeoff(plan),
        Picture::Collusion => frontier(plan),
    }
}

pub fn plan_svg(plan: &Plan, view: Picture) -> String {
    chart(plan, view).svg()
}

/// The points of a picture, as a table for each panel.
pub(super) fn plan_points(plan: &Plan, view: Picture) -> Page {
    let chart = chart(plan, view);
    let mut page = Page::new(&chart.title);
    page.prose(format!("{}.", chart.subtitle));
    for panel in &chart.panels {
        let unit = panel.y.label.trim_end_matches(LOG_SCALE);
        let mut header = vec!["strategy", &panel.x.label, unit];
        header.extend((view == Picture::Tradeoff).then_some("split"));
        let mut rows = Vec::new();
        for series in &panel.series {
            for (index, (x, y)) in series.points.iter().enumerate() {
                let y = if panel.y.logarithmic { format!("{y:.2e}") } else { y.to_string() };
                let mut row = vec![Math::words(&series.name), Math::new(x), Math::words(&y)];
                row.extend(series.labels.get(index).map(|label| Math::words(label)));
                rows.push(row);
            }
        }
        page.heading(&panel.title);
        page.table(header.into_iter().map(Math::words).collect(), rows);
    }
    page
}

/// A curve for every strategy, even an empty one, so that each keeps its style.
fn curves(plan: &Plan) -> Vec<Curve> {
    let unlisted = plan.unlisted.iter().flat_map(|unlisted| &unlisted.options);
    let all = plan.options.iter().chain(unlisted);
    let mut curves = Vec::new();
    for &strategy in Strategy::ALL {
        // The earlier strategy is `wide` with every n, so the one curve would hide the other.
        let is_hidden = strategy == Strategy::Wide && !plan.models.is_empty();
        let own = all.clone().filter(|option| option.strategy == strategy && !is_hidden);
        let options = own.map(|option| CurvePoint {
            threshold: option.threshold,
            cost: option.paper,
            label: split_text(option.split),
        });
        curves.push(Curve { name: strategy.to_string(), options: options.collect() });
    }

    let earlier = plan.models.iter().map(|model| CurvePoint {
        threshold: model.threshold,
        cost: model.cost,
        label: format!("{}x1, n={}", model.l, model.n),
    });
    let name = "wide with n column bands (Li and Hollanti)".to_owned();
    curves.push(Curve { name, options: earlier.collect() });
    curves
}

fn cost_panel(curves: &[Curve], title: &str, unit: &str, measure: fn(&Asymptotic) -> f64) -> Panel {
    let place = |option: &CurvePoint| (option.threshold as f64, measure(&option.cost));
    let mut series = Vec::new();
    for (style, Curve { name, options }) in curves.iter().enumerate() {
        if options.is_empty() {
            continue;
        }
        let points = lower_hull(options.iter().map(place).collect());
        let option_at = |point: &(f64, f64)| options.iter().find(|option| place(option) == *point);
        let labels =
            points.iter().filter_map(option_at).map(|option| option.label.clone()).collect();
        series.push(Series { name: name.clone(), style, points, labels });
    }
    Panel {
        title: title.to_owned(),
        x: ChartAxis { label: "recovery threshold (responses)".to_owned(), logarithmic: false },
        y: ChartAxis { label: format!("{unit}{LOG_SCALE}"), logarithmic: true },
        series,
    }
}

fn tradeoff(plan: &Plan) -> Chart {
    let Shape { rows, inner, cols, matrices, left_matrices, .. } = plan.shape;
    let Setting { problem, k, secrecy, privacy, .. } = plan.setting;
    let servers = plan.servers;
    let levels = match problem {
        Problem::Own => format!("S = {secrecy}, T = {privacy}"),
        _ => format!("R = {left_matrices}, T_A = {secrecy}, T_B = {privacy}"),
    };
    let method = "lower convex hulls of the paper's cost formulas, with their splits";
    let curves = curves(plan);
    Chart {
        title: format!("Cost against recovery threshold: N = {servers}, K = {k}, V = {matrices}"),
        subtitle: format!("{rows}×{inner} times {inner}×{cols}; {levels}; {method}"),
        panels: vec![
            cost_panel(&curves, "Total communication", "field elements", Asymptotic::communication),
            cost_panel(&curves, "Total computation", "field operations", Asymptotic::computation),
        ],
    }
}

fn frontier(plan: &Plan) -> Chart {
    let (title, x, y) = match plan.setting.problem {
        Problem::Own => (
            "Your own matrix",
            "S: servers blind to the matrix",
            "largest T: servers blind to the pick",
        ),
        _ => (
            "Two libraries",
            "T_A: servers blind to the left pick",
            "largest T_B: servers blind to the right pick",
        ),
    };
    let axis = |label: &str| ChartAxis { label: label.to_owned(), logarithmic: false };
    let levels = (1_u32..).zip(&plan.collusion.largest_privacy);
    let series = Series {
        name: Strategy::default().to_string(),
        style: 0,
        points: levels.map(|(secrecy, &privacy)| (secrecy.into(), privacy as f64)).collect(),
        labels: Vec::new(),
    };
    let [row_bands, col_bands] = plan.collusion.split;
    Chart {
        title: format!("Collusion levels within a threshold of {}", plan.collusion.threshold),
        subtitle: format!(
            "K = {}, L = {row_bands}, M = {col_bands}; every pair on or below the curve fits",
            plan.setting.k
        ),
        panels: vec![Panel {
            title: title.to_owned(),
            x: axis(x),
            y: axis(y),
            series: vec![series],
        }],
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
