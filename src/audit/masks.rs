//! Masks that were solved for: whether any stretch of one is zero, or is used twice.
//!
//! A stretch counts only if it is so long that chance would give one like it in fewer than one
//! of 2³⁰ audits. In a large field a single element can be enough.

use std::collections::{BTreeSet, HashMap};

use super::{Fault, Group, NextStep, Passed, Report, Unchecked};
use crate::display::counted;
use crate::field::Field;
use crate::strategy::Part;

const CERTAINTY_BITS: f64 = 30.0;
/// A mask of up to this many elements is read whole; a longer one in runs of `RUN`.
const WHOLE: usize = 4096;
const RUN: usize = 64;

pub struct Mask {
    name: String,
    runs: Vec<Vec<u64>>,
}

impl Mask {
    /// The steps are powers of two, so masks of different lengths are read at the same places.
    /// In `wide`, the start of each matrix's share is read too.
    pub fn sample(name: String, part: &Part, element: impl Fn(usize) -> u64) -> Self {
        let len = part.len();
        let mut starts = BTreeSet::from([0]);
        let mut run = len;
        if len > WHOLE {
            run = RUN;
            starts.extend((0..len).step_by((len / (WHOLE / RUN)).next_power_of_two()));
            starts.extend((0..len).step_by(len / part.copies()).take(WHOLE));
        }
        // A run stops where the next starts, so that no element is compared with itself.
        let ends = starts.iter().copied().skip(1).chain([len]);
        let read =
            |(&start, end): (&usize, usize)| (start..end.min(start + run)).map(&element).collect();
        Self { name, runs: starts.iter().zip(ends).map(read).collect() }
    }

    fn len(&self) -> usize {
        self.runs.iter().map(Vec::len).sum()
    }
}

struct Sampled {
    mask: Mask,
    bits_each: f64,
    files: Vec<String>,
}

impl Sampled {
    /// The shortest stretches that chance cannot explain among 2^`trials` tries.
    fn stretches(&self, trials: f64) -> impl Iterator<Item = &[u64]> {
        let width = ((CERTAINTY_BITS + trials) / self.bits_each).ceil() as usize;
        self.mask.runs.iter().flat_map(move |run| run.windows(width))
    }
}

#[derive(Default)]
pub struct Samples {
    masks: Vec<Sampled>,
    queries: usize,
}

impl Samples {
    /// Adds the masks of one query.
    pub fn add(&mut self, group: &Group, field: Field, masks: Vec<Mask>) {
        self.queries += usize::from(!masks.is_empty());
        let bits_each = (field.modulus() as f64).log2();
        // Masks that are each too short to judge may be long enough together.
        let is_short = |mask: &Mask| mask.len() as f64 * bits_each < 1.5 * CERTAINTY_BITS;
        let (short, mut masks): (Vec<Mask>, Vec<Mask>) = masks.into_iter().partition(is_short);
        if !short.is_empty() {
            let pooled = short.into_iter().flat_map(|mask| mask.runs).flatten().collect();
            let name = format!("the set of short masks of {}", group.name);
            masks.push(Mask { name, runs: vec![pooled] });
        }
        let sampled = |mask| Sampled { mask, bits_each, files: group.files().cloned().collect() };
        self.masks.extend(masks.into_iter().map(sampled));
    }

    pub fn judge(&self, report: &mut Report) {
        let (faults, judged) = self.find_faults();
        for &(index, other) in &faults {
            let Sampled { mask, files, .. } = &self.masks[index];
            let problem = match other {
                None => "is zero".to_owned(),
                Some(other) if other == index => "repeats itself".to_owned(),
                Some(other) => format!("repeats {}", self.masks[other].mask.name),
            };
            let other_files = other.iter().flat_map(|&other| &self.masks[other].files);
            let detail =
                format!("{} {problem}, in whole or in part, so it hides nothing there", mask.name);
            let mut check = report.check("masks").blaming(files.iter().chain(other_files));
            check.add(Fault, detail).next_step = Some(NextStep::UseFreshMasks);
        }

        let mut check = report.check("masks");
        if faults.is_empty() && judged > 0 {
            let queries = counted(self.queries, "query");
            let detail = format!("the masks of {queries} are neither zero nor repeated");
            check.add(Passed, format!("in the places that were read, {detail}"));
        }
        if faults.is_empty() && judged < self.masks.len() {
            let detail =
                "some are so short, in this field, that chance could make them zero or equal";
            check.add(Unchecked, detail);
        }
        if self.queries == 1 {
            check.add(Unchecked, "whether another query shares them; give its files too");
        }
    }

    /// The faults, and how many masks were long enough to be compared with all the others. Each
    /// fault is a mask's index, and that of the mask that it repeats unless it is zero.
    fn find_faults(&self) -> (BTreeSet<(usize, Option<usize>)>, usize) {
        let log = |count: usize| (count as f64).log2();
        let log_masks = log(self.masks.len());
        let log_elements = log(self.masks.iter().map(|sampled| sampled.mask.len()).sum());
        let is_zero = |stretch: &[u64]| stretch.iter().all(|&element| element == 0);

        let mut faults = BTreeSet::new();
        let mut seen_in_any = HashMap::new();
        let mut judged = 0;
        for (index, sampled) in self.masks.iter().enumerate() {
            // A mask alone offers chance fewer tries than all together, so shorter stretches count.
            let log_own = log(sampled.mask.len());
            if sampled.stretches(log_masks + log_own).any(is_zero) {
                faults.insert((index, None));
                continue;
            }
            let mut seen_in_it = BTreeSet::new();
            let mut own_stretches = sampled.stretches(log_masks + 2.0 * log_own);
            if !own_stretches.all(|stretch| seen_in_it.insert(stretch)) {
                faults.insert((index, Some(index)));
            }

            let mut stretches = sampled.stretches(2.0 * log_elements).peekable();
            judged += usize::from(stretches.peek().is_some());
            for stretch in stretches {
                if let Some(earlier) = seen_in_any.insert(stretch, index) {
                    faults.insert((index, Some(earlier)));
                }
            }
        }
        (faults, judged)
    }
}
