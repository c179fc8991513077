//! Masks that were solved for: whether any is zero, or is used twice.
//!
//! Short windows from all along each mask stand for it. A zero or repeated window is a fault only
//! if chance would give one less than once in 2⁴⁰ audits.

use std::collections::{BTreeSet, HashMap};

use super::Report;
use super::queries::Group;
use crate::field::Field;
use crate::phase::words::counted;

const WINDOW_BITS: f64 = 112.0;
const MOST_WINDOWS: usize = 1024;
const CERTAINTY_BITS: f64 = 40.0;

pub struct Mask {
    name: String,
    windows: Vec<Vec<u64>>,
}

struct Sampled {
    mask: Mask,
    bits_each: f64,
    files: Vec<String>,
}

#[derive(Default)]
pub struct Samples {
    masks: Vec<Sampled>,
    queries: usize,
}

fn bits_each(field: Field) -> f64 {
    (field.prime() as f64).log2()
}

impl Samples {
    /// The steps are powers of two, so masks of different lengths are sampled at the same places.
    pub fn take(field: Field, name: String, len: usize, element: impl Fn(usize) -> u64) -> Mask {
        let width = ((WINDOW_BITS / bits_each(field)).ceil() as usize).min(len);
        let step = width.max(len / MOST_WINDOWS).next_power_of_two();
        let windows = (0..=len - width)
            .step_by(step)
            .map(|start| (start..start + width).map(&element).collect());
        Mask { name, windows: windows.collect() }
    }

    /// Adds the masks of one query.
    pub fn add(&mut self, group: &Group, field: Field, mut masks: Vec<Mask>) {
        self.queries += usize::from(!masks.is_empty());
        // Masks that are each too short to judge may be long enough together.
        if masks.len() > 1 {
            let pooled = masks.iter().flat_map(|mask| mask.windows[0].iter().copied()).collect();
            masks.push(Mask {
                name: format!("the set of masks of {}", group.name),
                windows: vec![pooled],
            });
        }
        let sampled = |mask| Sampled {
            mask,
            bits_each: bits_each(field),
            files: group.files().cloned().collect(),
        };
        self.masks.extend(masks.into_iter().map(sampled));
    }

    pub fn judge(&self, report: &mut Report) {
        let windows: usize = self.masks.iter().map(|sampled| sampled.mask.windows.len()).sum();
        let trials = (windows as f64).log2();
        let (mut seen, mut faults, mut judged) = (HashMap::new(), BTreeSet::new(), 0);
        for (index, Sampled { mask, bits_each, .. }) in self.masks.iter().enumerate() {
            let bits = bits_each * mask.windows[0].len() as f64;
            let comparable = bits >= CERTAINTY_BITS + 2.0 * trials;
            judged += usize::from(comparable);
            for window in &mask.windows {
                if window.iter().all(|&element| element == 0) {
                    faults.extend((bits >= CERTAINTY_BITS + trials).then_some((index, None)));
                } else if let Some(other) = seen.insert(window, index).filter(|_| comparable) {
                    faults.insert((index, Some(other)));
                }
            }
        }
        for &(index, other) in &faults {
            let (this, other) = (&self.masks[index], other.map(|other| &self.masks[other]));
            let problem =
                other.map_or("is zero".to_owned(), |other| format!("repeats {}", other.mask.name));
            let files = this.files.iter().chain(other.into_iter().flat_map(|other| &other.files));
            report.fault(
                "masks",
                format!(
                    "{} {problem}, in whole or in part, so it hides nothing there",
                    this.mask.name
                ),
                files,
            );
        }
        if faults.is_empty() && judged > 0 {
            report.passed(
                "masks",
                format!(
                    "sampled along their length, the masks of {} are neither zero nor repeated",
                    counted(self.queries, "query")
                ),
            );
        }
        if judged < self.masks.len() {
            report.unchecked(
                "masks",
                "some are so short, in this field, that chance could make them zero or equal"
                    .to_owned(),
            );
        }
        if self.queries == 1 {
            report.unchecked(
                "masks",
                "whether another query shares them; give its files too".to_owned(),
            );
        }
    }
}
