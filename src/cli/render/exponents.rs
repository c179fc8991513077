//! The table of exponent sums, which shows why a product decodes, or why it does not.

use super::{Math, Page};
use crate::display::joined;
use crate::strategy::{ExponentRun, Scheme, Walkthrough};

/// The page for a scheme whose exponents collide.
pub fn collision(scheme: &Scheme) -> Page {
    let mut page = Page::new("Exponents that collide");
    sums(scheme, &mut page, "Other terms land on them too, at the sums that are marked with !.");
    page
}

/// Adds the exponents and their table. `outcome` says whether the wanted sums are left alone.
pub(super) fn sums(scheme: &Scheme, page: &mut Page, outcome: &str) {
    let Walkthrough { runs: sides, wanted, polynomials: story, .. } =
        scheme.strategy.rules().walkthrough(scheme);
    let (setting, threshold, sums) = (scheme.setting, scheme.threshold(), joined(&wanted, ", "));
    page.heading("The exponent sums");
    if let Some(degrees) = &scheme.degrees {
        let origin = degrees
            .family(setting)
            .map_or("the case's own".into(), |it| format!("the paper's family {it}"));
        page.prose(format!(
            "The exponents are {origin}. In each list, a band starts at each number but the last, \
             and the mask at the last. As a flag they are --degrees {degrees}."
        ));
        let list = |(name, starts)| Math::new(name).then(" = ", Math::new(joined(starts, ", ")));
        page.formulas([("b", &degrees.left), ("d", &degrees.right)].map(list));
    }
    page.prose(format!(
        "{story} The marked sums are wanted: {sums}. {outcome} The largest sum is {}, so P = \
         {threshold} responses determine the polynomial.",
        threshold - 1
    ));
    let labelled = |runs: &[ExponentRun], name: &dyn Fn(usize, usize) -> Math| {
        let label = |run: ExponentRun, at: usize| {
            let label = match (run.band, scheme.anchor_count()) {
                (Some(band), 0) => name(band, at - run.first),
                (None, 0) => Math::words("mask"),
                (Some(_), _) => Math::words("value"),
                (None, _) => Math::words("rest"),
            };
            (run.band, at, label.then(": ", Math::new(at)))
        };
        Vec::from_iter(
            runs.iter().flat_map(|&it| (it.first..=it.last).map(move |at| label(it, at))),
        )
    };
    let (inner, across) = (setting.inner_bands(), scheme.product_grid()[1]);
    let rows = labelled(&sides[0], &|band, step| Math::indexed("a", &[band, step]));
    let cols = labelled(&sides[1], &|band, step| {
        Math::indexed("b", &[inner - 1 - step % inner, band + step / inner])
    });
    let cell = |bands: [Option<usize>; 2], sum: usize| {
        let mut owners =
            wanted.iter().enumerate().filter(|(_, it)| **it == sum).map(|it| it.0).peekable();
        let is_other = |block: usize| {
            bands != [Some(block / across), Some(block % across / setting.column_bands)]
        };
        match (owners.peek().is_some(), owners.any(is_other)) {
            (false, _) => Math::new(sum),
            (true, false) => Math::new(sum).marked(),
            (true, true) => Math::new(sum).marked().then("!", Math::default()),
        }
    };
    let line = |(band, a, label): (_, usize, Math)| {
        [label]
            .into_iter()
            .chain(cols.iter().map(|(other, b, _)| cell([band, *other], a + b)))
            .collect()
    };
    let header = [Math::new("+")].into_iter().chain(cols.iter().map(|it| it.2.clone()));
    page.table(header.collect(), rows.into_iter().map(line));
}
