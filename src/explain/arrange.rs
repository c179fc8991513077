//! From what the four phases made of a case to the [`Steps`] that a reader follows.

use super::run::{Run, WorkedServer};
use super::{
    CheckSteps, Exponent, ExponentTable, LiarSteps, Polynomial, ProductBlock, QueryPart, Residues,
    ServerSteps, SlotSteps, Steps,
};
use crate::client::check::secrets_needed;
use crate::field::{Matrix, View};
use crate::inspect::Arrays;
use crate::reed_solomon::{Interpolator, Side};
use crate::strategy::{Part, Problem, Role, Strategy};
use crate::wire::Frame;

impl Residues {
    fn new(cols: usize, entries: &[u64]) -> Self {
        Self { cols, entries: entries.to_vec() }
    }

    fn whole(matrix: &Matrix) -> Self {
        Self::new(matrix.cols, &matrix.data)
    }

    /// The start of a view in this shape, filled up with zeros.
    fn padded(view: View, (rows, cols): (usize, usize)) -> Self {
        Self::new(cols, view.flat(cols, 0..rows * cols, &mut Vec::new()))
    }

    /// The block in this row and column of a matrix that is cut into blocks of this shape.
    fn block(matrix: &Matrix, place: (usize, usize), shape: (usize, usize)) -> Self {
        Self::padded(matrix.view().block(place, shape), shape)
    }
}

impl Polynomial {
    fn new(indices: Vec<usize>, mut terms: Vec<(Residues, i64)>) -> Self {
        terms.sort_by_key(|(_, exponent)| *exponent);
        Self { indices, terms }
    }
}

impl Steps {
    pub(super) fn new(run: &Run) -> Self {
        let Run { ticket, factors, .. } = run;
        let spec = &ticket.spec;
        let scheme = &spec.scheme;
        let [row_bands, col_bands] = scheme.product_grid();
        let inner_bands = scheme.setting.inner_bands();
        let all_whole = |matrices: &[Matrix]| matrices.iter().map(Residues::whole).collect();

        let mut steps = Self {
            problem: factors.problem,
            modulus: ticket.code.field().modulus(),
            k: ticket.code.k,
            column_bands: ticket.code.column_bands,
            strategy: scheme.strategy,
            split: scheme.split,
            guarantee: run.guarantee,
            left: Vec::new(),
            left_pick: factors.left_pick,
            right: all_whole(&factors.right),
            pick: factors.pick,
            check: run.check_steps(),
            left_blocks: Vec::new(),
            right_blocks: all_cut(&factors.right, [inner_bands, col_bands], run.band_shape()),
            anchors: ticket.anchors.clone(),
            anchor_weights: run.anchor_weights(),
            mixed: all_whole(&run.mixed),
            stored_right: run.stored_polynomials(Side::Right, &factors.right),
            stored_left: Vec::new(),
            parts: run.query_parts(),
            has_own_masks: run.has_own_masks,
            folded_right: None,
            folded_left: None,
            exponents: ExponentTable::new(scheme),
            server_work: scheme.strategy.rules().walkthrough(scheme).server_work,
            servers: run.all_server_steps(),
            liars: LiarSteps::new(run),
            used: run.used.clone(),
            is_lifted: scheme.lift() > 0,
            response_polynomials: (0..scheme.rounds()).map(|slot| run.interpolate(slot)).collect(),
            product_blocks: run.product_blocks(),
            product: Residues::whole(&run.product),
        };
        if factors.problem != Problem::Fetch {
            let is_own = factors.problem == Problem::Own;
            let shared =
                if is_own { std::slice::from_ref(&run.left_factor) } else { &factors.left };
            steps.left = all_whole(&factors.left);
            steps.left_blocks = all_cut(shared, [row_bands, inner_bands], spec.share_shape());
        }
        if factors.problem == Problem::Stored {
            steps.stored_left = run.stored_polynomials(Side::Left, &factors.left);
        }
        if scheme.strategy == Strategy::Compact {
            let ExponentTable { left, right, .. } = &steps.exponents;
            steps.folded_left = run.fold_polynomial(left, |server| server.folded_left.as_ref());
            steps.folded_right = run.fold_polynomial(right, |server| server.folded_right.as_ref());
        }
        steps
    }
}

/// Each matrix in so many blocks down and across, each of this shape.
fn all_cut(
    matrices: &[Matrix],
    [down, across]: [usize; 2],
    shape: (usize, usize),
) -> Vec<Vec<Vec<Residues>>> {
    let cut = |matrix: &Matrix| {
        let row = |row| (0..across).map(|col| Residues::block(matrix, (row, col), shape)).collect();
        (0..down).map(row).collect()
    };
    matrices.iter().map(cut).collect()
}

/// The matrices in a frame's array with this key, in its slot if it has slots.
fn matrices_in(frame: &Frame, key: &str, slot: usize) -> Vec<Residues> {
    let mut arrays = Arrays::of(frame).0.into_iter();
    let array = arrays.find(|array| array.key == key && array.slot.is_none_or(|own| own == slot));
    let array = array.expect("a key of its kind");
    let (rows, cols) = array.matrix_shape();
    let elements: Vec<u64> = (0..array.count()).map(|index| array.get(index)).collect();
    elements.chunks(rows * cols).map(|entries| Residues::new(cols, entries)).collect()
}

impl Run {
    /// The shape of one block of the picked matrix.
    fn band_shape(&self) -> (usize, usize) {
        let (_, inner) = self.ticket.spec.share_shape();
        let (_, cols) = self.ticket.spec.response_shape();
        (inner, cols)
    }

    fn check_steps(&self) -> Option<CheckSteps> {
        let ticket = &self.ticket;
        let secrets = &ticket.check.as_ref()?.secrets;
        let Matrix { rows, cols, .. } = self.product;
        let outcomes = if ticket.is_own() {
            let below = self.decoded[0].view().window(rows..rows + secrets.len(), 0..cols);
            vec![Residues::padded(below, (secrets.len(), cols))]
        } else {
            let unpadded = |matrix: &Matrix| Residues::block(matrix, (0, 0), (rows, cols));
            self.decoded[1..].iter().map(unpadded).collect()
        };
        let field = ticket.code.field();
        Some(CheckSteps {
            secrets: Residues::new(secrets[0].len(), &secrets.concat()),
            shared: Residues::whole(&self.left_factor),
            outcomes,
            level: ticket.check_level(),
            odds: field.least_prime(),
            secrets_needed: secrets_needed(field, ticket.servers(), ticket.threshold()),
        })
    }

    fn anchor_weights(&self) -> Vec<Vec<u64>> {
        let anchors = &self.ticket.anchors;
        if anchors.is_empty() {
            return Vec::new();
        }
        let exponents: Vec<usize> = (0..anchors.len()).collect();
        let interpolator = Interpolator::new(self.ticket.code.field(), anchors.clone());
        let by_exponent = interpolator.coefficient_weights(&exponents);
        let of_anchor = |anchor: usize| by_exponent.iter().map(|weights| weights[anchor]).collect();
        (0..anchors.len()).map(of_anchor).collect()
    }

    /// A stored block as the selectors weigh it: in `compact` band by band, and otherwise whole.
    fn bands(&self, side: Side, block: Residues) -> Vec<Residues> {
        let spec = &self.ticket.spec;
        if spec.scheme.strategy != Strategy::Compact {
            return vec![block];
        }
        let [row_bands, col_bands] = spec.scheme.split;
        let whole = Matrix::new(block.entries.len() / block.cols, block.cols, block.entries);
        let (grid, shape) = match side {
            Side::Left => ([row_bands, 1], spec.share_shape()),
            Side::Right => ([1, col_bands], self.band_shape()),
        };
        all_cut(&[whole], grid, shape).concat().concat()
    }

    fn stored_values(&self, side: Side, shard: &Frame) -> Vec<Residues> {
        let blocks = matrices_in(shard, "blocks", 0);
        blocks.into_iter().flat_map(|block| self.bands(side, block)).collect()
    }

    fn stored_polynomials(&self, side: Side, library: &[Matrix]) -> Vec<Polynomial> {
        let spec = &self.ticket.spec;
        let (_, shape) = spec.stored(side);
        let has_bands = spec.scheme.strategy == Strategy::Compact;
        let mut polynomials = Vec::new();
        for (index, matrix) in library.iter().enumerate() {
            let mut terms_by_band: Vec<Vec<(Residues, i64)>> = Vec::new();
            for (place, exponent) in spec.grid(side).blocks() {
                let bands = self.bands(side, Residues::block(matrix, place, shape));
                terms_by_band.resize(bands.len(), Vec::new());
                for (terms, band) in terms_by_band.iter_mut().zip(bands) {
                    terms.push((band, exponent as i64));
                }
            }
            for (band, terms) in terms_by_band.into_iter().enumerate() {
                let indices = if has_bands { vec![index, band] } else { vec![index] };
                polynomials.push(Polynomial::new(indices, terms));
            }
        }
        polynomials
    }

    /// The polynomial with these exponents through what the servers fold a shard to, if they do.
    fn fold_polynomial(
        &self,
        exponents: &[Exponent],
        folded: fn(&WorkedServer) -> Option<&Matrix>,
    ) -> Option<Polynomial> {
        let code = &self.ticket.code;
        let all: Vec<&Matrix> = self.servers.iter().map(folded).collect::<Option<_>>()?;
        let values: Vec<&[u64]> = all.iter().map(|matrix| &matrix.data[..]).collect();
        let exponents: Vec<usize> = exponents.iter().map(|exponent| exponent.value).collect();
        let interpolator = Interpolator::new(code.field(), code.points.clone());

        let mut terms = Vec::new();
        for (&exponent, weights) in
            exponents.iter().zip(interpolator.coefficient_weights(&exponents))
        {
            let mut coefficient = vec![0; values[0].len()];
            code.kernel.combine_add(&weights, &values, &mut coefficient);
            terms.push((Residues::new(all[0].cols, &coefficient), exponent as i64));
        }
        Some(Polynomial::new(Vec::new(), terms))
    }

    fn query_parts(&self) -> Vec<QueryPart> {
        let spec = &self.ticket.spec;
        let mut parts = Vec::new();
        for (part, masks) in spec.parts().iter().zip(&self.masks) {
            let in_slot = |slot| self.part_polynomials(part, masks, slot);
            parts.push(QueryPart {
                role: part.role,
                mask_exponents: part.masks.clone().collect(),
                slots: (0..spec.scheme.rounds()).map(in_slot).collect(),
            });
        }
        parts
    }

    /// The masks of each of a part's polynomials, and in the picked one the secret.
    fn part_polynomials(&self, part: &Part, masks: &[Vec<u64>], slot: usize) -> Vec<Polynomial> {
        let (rows, cols) =
            if part.role.is_share() { self.ticket.spec.share_shape() } else { (1, 1) };
        let len = rows * cols;
        let mut polynomials = Vec::new();
        for index in 0..part.len() / len {
            let start = slot * part.len() + index * len;
            let coefficients = masks.iter().map(|mask| Residues::new(cols, &mask[start..][..len]));
            let mut terms: Vec<(Residues, i64)> = coefficients.zip(part.masks.clone()).collect();

            let (indices, is_picked) = self.place_in(part, index);
            if is_picked && part.role.is_share() {
                terms.extend(self.shared_blocks(slot).zip(part.secret.iter().copied()));
            } else if is_picked {
                terms.push((Residues::new(1, &[1]), part.secret[index % part.secret.len()]));
            }
            polynomials.push(Polynomial::new(indices, terms));
        }
        polynomials
    }

    /// The indices of one of a part's polynomials, and whether it carries a secret.
    fn place_in(&self, part: &Part, index: usize) -> (Vec<usize>, bool) {
        let pick = self.factors.pick;
        let left_pick = self.factors.left_pick;
        let row = index / part.dimensions[1];
        let col = index % part.dimensions[1];
        match part.role {
            Role::Share => (Vec::new(), true),
            Role::Shares => (vec![index], index == pick),
            Role::Selectors => (vec![row, col], row == pick),
            Role::LeftSelectors => (vec![row, col], row == left_pick),
            Role::PairSelectors => (vec![row, col], row == left_pick && col == pick),
        }
    }

    /// The blocks of what a slot shares, row by row and without end.
    fn shared_blocks(&self, slot: usize) -> impl Iterator<Item = Residues> {
        let spec = &self.ticket.spec;
        let shared = self.mixed.get(slot).unwrap_or(&self.left_factor);
        let across = spec.scheme.setting.inner_bands();
        (0..).map(move |at| Residues::block(shared, (at / across, at % across), spec.share_shape()))
    }

    fn all_server_steps(&self) -> Vec<ServerSteps> {
        let rounds = self.ticket.spec.scheme.rounds();
        let steps = |(server, &point): (&WorkedServer, &u64)| ServerSteps {
            point,
            shard: self.stored_values(Side::Right, &server.shard),
            left_shard: server
                .left_shard
                .as_ref()
                .map(|shard| self.stored_values(Side::Left, shard)),
            table: server.table.as_ref().map(|table| matrices_in(table, "products", 0)),
            slots: (0..rounds).map(|slot| self.slot_steps(server, slot)).collect(),
        };
        self.servers.iter().zip(&self.ticket.code.points).map(steps).collect()
    }

    fn slot_steps(&self, server: &WorkedServer, slot: usize) -> SlotSteps {
        let spec = &self.ticket.spec;
        let received = |part: &Part| matrices_in(&server.query, part.role.key(), slot);
        let of_slot = |folded: &Option<Matrix>, shape| {
            folded.as_ref().map(|all| Residues::block(all, (slot, 0), shape))
        };
        SlotSteps {
            received: spec.parts().iter().map(received).collect(),
            folded_left: of_slot(&server.folded_left, spec.share_shape()),
            folded_right: of_slot(&server.folded_right, self.band_shape()),
            response: matrices_in(&server.response, "values", slot).remove(0),
        }
    }

    /// The polynomial through the P answers to a slot that are used, about the slot's anchor.
    fn interpolate(&self, slot: usize) -> Polynomial {
        let ticket = &self.ticket;
        let field = ticket.code.field();
        let threshold = ticket.threshold();
        let anchor = ticket.anchors.get(slot).copied().unwrap_or(0);
        let points = self.used.iter().map(|&server| field.sub(ticket.code.points[server], anchor));
        let interpolator = Interpolator::new(field, points.collect());

        let (rows, cols) = ticket.spec.response_shape();
        let len = rows * cols;
        let answer =
            |&server: &usize| &self.servers[server].response.elements()[slot * len..][..len];
        let answers: Vec<&[u64]> = self.used.iter().map(answer).collect();

        let exponents: Vec<usize> = (0..threshold).collect();
        let mut terms = Vec::new();
        for (exponent, mut weights) in (0..).zip(interpolator.coefficient_weights(&exponents)) {
            interpolator.lift(&mut weights, ticket.spec.scheme.lift());
            let mut coefficient = vec![0; len];
            ticket.code.kernel.combine_add(&weights, &answers, &mut coefficient);
            terms.push((Residues::new(cols, &coefficient), exponent));
        }
        Polynomial::new(Vec::new(), terms)
    }

    fn product_blocks(&self) -> Vec<ProductBlock> {
        let spec = &self.ticket.spec;
        let [_, across] = spec.scheme.product_grid();
        let block = |(index, weights): (usize, &Vec<u64>)| {
            let place = [index / across, index % across];
            let value = Residues::block(&self.decoded[0], place.into(), spec.response_shape());
            ProductBlock { place, weights: weights.clone(), value }
        };
        self.weights.iter().enumerate().map(block).collect()
    }
}
