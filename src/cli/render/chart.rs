//! Line charts as SVG. A chart brings its own background, so it reads the same on any page.

use crate::display::joined;

/// Okabe and Ito's colours, which stay apart for colour-blind readers; dashes say the same again.
const STYLES: [(&str, &str); 5] = [
    ("#0072b2", "none"),
    ("#009e73", "2 4"),
    ("#cc79a7", "2 4"),
    ("#000000", "none"),
    ("#d55e00", "8 4"),
];
const INK: &str = "#1f2328";
const GRID: &str = "#d8dee4";

/// A panel's width, and the edges of its plot within it.
const PANEL: f64 = 460.0;
const LEFT: f64 = 78.0;
const RIGHT: f64 = 436.0;
const TOP: f64 = 96.0;
const BOTTOM: f64 = 350.0;
const HEIGHT: f64 = 440.0;
/// A straight edge is a curve on a logarithmic axis, and is drawn in this many pieces.
const PIECES: u32 = 12;

/// The height of a point's label, and at least the width of each of its characters.
const LABEL: [f64; 2] = [9.0, 5.4];

/// The left, top, right and bottom of something that is drawn.
type Extent = [f64; 4];

pub struct Chart {
    pub title: String,
    pub subtitle: String,
    pub panels: Vec<Panel>,
}

pub struct Panel {
    pub title: String,
    pub x: ChartAxis,
    pub y: ChartAxis,
    pub series: Vec<Series>,
}

pub struct ChartAxis {
    pub label: String,
    pub logarithmic: bool,
}

pub struct Series {
    pub name: String,
    pub style: usize,
    pub points: Vec<(f64, f64)>,
    /// One for each point, or none.
    pub labels: Vec<String>,
}

/// An axis laid between two positions, from its first tick to its last.
struct Ruler {
    logarithmic: bool,
    ticks: Vec<f64>,
    ends: (f64, f64),
}

impl Ruler {
    fn new(axis: &ChartAxis, values: impl Iterator<Item = f64>, ends: (f64, f64)) -> Self {
        let (least, most) = values
            .fold((f64::MAX, 1.0), |(least, most), value| (value.min(least), value.max(most)));
        let (first, step, last) = if axis.logarithmic {
            let first = least.min(most).log10().floor();
            (first, 1.0, most.log10().ceil().max(first + 1.0))
        } else {
            let mut steps =
                (0..).flat_map(|power| [1.0, 2.0, 5.0].map(|step| step * 10f64.powi(power)));
            let step = steps.find(|step| most / step <= 8.0).unwrap_or(1.0);
            (0.0, step, (most / step).ceil() * step)
        };
        let ticks = (0..).map(|index| first + f64::from(index) * step);
        let ticks = ticks.take_while(|&tick| tick <= last).collect();
        Self { logarithmic: axis.logarithmic, ticks, ends }
    }

    fn at_tick(&self, tick: f64) -> f64 {
        let first = self.ticks[0];
        let last = self.ticks[self.ticks.len() - 1];
        self.ends.0 + (self.ends.1 - self.ends.0) * (tick - first) / (last - first)
    }

    fn at(&self, value: f64) -> f64 {
        self.at_tick(if self.logarithmic { value.log10() } else { value })
    }

    fn label(&self, tick: f64) -> String {
        if self.logarithmic {
            format!(r#"10<tspan dy="-5" font-size="9">{tick}</tspan>"#)
        } else {
            tick.to_string()
        }
    }
}

fn text(x: f64, y: f64, attributes: &str, content: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" {attributes}>{content}</text>"#)
}

fn line(points: impl IntoIterator<Item = (f64, f64)>, attributes: &str) -> String {
    let points = joined(points.into_iter().map(|(x, y)| format!("{x:.1},{y:.1}")), " ");
    format!(r#"<polyline points="{points}" fill="none" {attributes}/>"#)
}

/// A place beside a point for its label, within `bounds` and clear of all that is `taken`.
fn free_place((x, y): (f64, f64), label: &str, bounds: Extent, taken: &[Extent]) -> Option<Extent> {
    let height = LABEL[0];
    let width = LABEL[1] * label.len() as f64;
    let above = -5.0 - height;
    let below = 5.0;
    let level = -height / 2.0;
    let after = 5.0;
    let before = -5.0 - width;
    let centred = -width / 2.0;
    let corners = [
        (after, above),
        (before, below),
        (centred, above),
        (centred, below),
        (after, level),
        (before, level),
        (after, below),
        (before, above),
    ];
    let overlaps =
        |a: &Extent, b: &Extent| a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];
    let is_inside = |extent: &Extent| {
        bounds[0] <= extent[0]
            && bounds[1] <= extent[1]
            && extent[2] <= bounds[2]
            && extent[3] <= bounds[3]
    };
    let mut places = corners
        .into_iter()
        .map(|(right, down)| [x + right, y + down, x + right + width, y + down + height]);
    places.find(|place| is_inside(place) && !taken.iter().any(|other| overlaps(place, other)))
}

/// Small squares that cover a path.
fn covering(path: &[(f64, f64)]) -> impl Iterator<Item = Extent> {
    path.windows(2).flat_map(|edge| {
        let (x, y) = edge[0];
        let (to_x, to_y) = edge[1];
        let steps = ((to_x - x).hypot(to_y - y) / 2.0).ceil();
        let along = move |share: f64| (x + share * (to_x - x), y + share * (to_y - y));
        (0..steps as u32).map(move |step| around(along(f64::from(step) / steps), 1.5))
    })
}

fn around((x, y): (f64, f64), margin: f64) -> Extent {
    [x - margin, y - margin, x + margin, y + margin]
}

impl Series {
    fn stroke(&self) -> String {
        let (colour, dashes) = STYLES[self.style];
        format!(r#"stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}""#)
    }

    fn marker(&self, (x, y): (f64, f64)) -> String {
        format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="2.8" fill="{}"/>"#, STYLES[self.style].0)
    }
}

impl Panel {
    fn svg(&self, offset: f64) -> Vec<String> {
        let left = offset + LEFT;
        let right = offset + RIGHT;
        let middle = r#"text-anchor="middle""#;
        let points = || self.series.iter().flat_map(|series| &series.points);
        let x = Ruler::new(&self.x, points().map(|point| point.0), (left, right));
        let y = Ruler::new(&self.y, points().map(|point| point.1), (BOTTOM, TOP));
        let grid = format!(r#"stroke="{GRID}""#);
        let centre = (left + right) / 2.0;
        let upright = format!(r#"{middle} transform="rotate(-90)""#);
        let right_aligned = r#"text-anchor="end""#;
        let mut parts = vec![
            text(centre, TOP - 14.0, &format!(r#"{middle} font-weight="bold""#), &self.title),
            text(centre, BOTTOM + 38.0, middle, &self.x.label),
            text(-(TOP + BOTTOM) / 2.0, left - 48.0, &upright, &self.y.label),
        ];
        for (at, label) in x.ticks.iter().map(|&tick| (x.at_tick(tick), x.label(tick))) {
            parts.push(line([(at, TOP), (at, BOTTOM)], &grid));
            parts.push(text(at, BOTTOM + 18.0, middle, &label));
        }
        for (at, label) in y.ticks.iter().map(|&tick| (y.at_tick(tick), y.label(tick))) {
            parts.push(line([(left, at), (right, at)], &grid));
            parts.push(text(left - 8.0, at + 4.0, right_aligned, &label));
        }
        let axes = [(left, TOP), (left, BOTTOM), (right, BOTTOM)];
        parts.push(line(axes, &format!(r#"stroke="{INK}""#)));
        let place = |(a, b): (f64, f64)| (x.at(a), y.at(b));
        let mut taken: Vec<_> = points().map(|&point| around(place(point), 3.5)).collect();
        for series in self.series.iter().rev() {
            let count = if y.logarithmic && series.points.len() < 16 { PIECES } else { 1 };
            let edges = series.points.windows(2).flat_map(|edge| {
                let (x, y) = edge[0];
                let (to_x, to_y) = edge[1];
                let along = move |share: f64| (x + share * (to_x - x), y + share * (to_y - y));
                (0..count).map(move |step| along(f64::from(step) / f64::from(count)))
            });
            let path: Vec<_> = edges.chain(series.points.last().copied()).map(place).collect();
            taken.extend(covering(&path));
            parts.push(line(path, &series.stroke()));
            parts.extend(series.points.iter().map(|&point| series.marker(place(point))));
        }
        // A label with no room is left out. The shortest series go first, since each of theirs says more.
        let mut by_length: Vec<_> = self.series.iter().collect();
        by_length.sort_by_key(|series| series.points.len());
        for series in by_length {
            let style = format!(r#"font-size="{}" fill="{}""#, LABEL[0], STYLES[series.style].0);
            for (&point, label) in series.points.iter().zip(&series.labels) {
                if let Some(free @ [x, top, end, y]) = free_place(
                    place(point),
                    label,
                    [left + 2.0, TOP - 10.0, right + 20.0, BOTTOM - 2.0],
                    &taken,
                ) {
                    parts.push(text(x, y - 1.0, &style, label));
                    taken.push([free[0] - 4.0, top - 1.0, end + 4.0, y + 1.0]);
                }
            }
        }
        parts
    }
}

impl Chart {
    pub fn svg(&self) -> String {
        let width = PANEL * self.panels.len() as f64;
        let inner_width = width - 1.0;
        let inner_height = HEIGHT - 1.0;
        let heading = r#"text-anchor="middle" font-size="16" font-weight="bold""#;
        let mut parts = vec![
            format!(
                r#"<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{width}" height="{HEIGHT}" viewBox="0 0 {width} {HEIGHT}" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="{INK}">"#
            ),
            format!("<title>{}</title>", self.title),
            format!(
                r##"<rect x="0.5" y="0.5" width="{inner_width}" height="{inner_height}" rx="6" fill="#ffffff" stroke="{GRID}"/>"##
            ),
            text(width / 2.0, 30.0, heading, &self.title),
            text(width / 2.0, 50.0, r#"text-anchor="middle""#, &self.subtitle),
        ];
        for (panel, index) in self.panels.iter().zip(0..) {
            parts.extend(panel.svg(PANEL * f64::from(index)));
        }
        let mut x = LEFT;
        let y = HEIGHT - 22.0;
        for series in &self.panels[0].series {
            parts.push(line([(x, y), (x + 36.0, y)], &series.stroke()));
            parts.push(series.marker((x + 18.0, y)));
            parts.push(text(x + 44.0, y + 4.0, "", &series.name));
            x += 76.0 + 7.0 * series.name.len() as f64;
        }
        parts.join("\n") + "\n</svg>\n"
    }
}
