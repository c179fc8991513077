//! Arithmetic modulo a number below 2¹⁶, without branches, so that loops over it vectorise.

/// Above this modulus, two residues' products would fill a 32-bit sum too soon.
const WIDEST_WHOLE: u16 = 1 << 14;

/// A modulus below 2¹⁶, with the constants for reducing by it.
#[derive(Clone, Copy)]
pub struct Small {
    pub modulus: u16,
    /// How many multiply-adds of pairs a sum can take after it was shrunk.
    pub steps: usize,
    /// 2¹⁶ and 2³², modulo the modulus.
    wraps: [u16; 2],
    inverse: f64,
}

/// Two 16-bit numbers in one lane.
#[inline(always)]
pub fn pair(low: u16, high: u16) -> i32 {
    i32::from(low) | i32::from(high) << 16
}

impl Small {
    pub fn new(modulus: u64) -> Self {
        let wraps = [16, 32].map(|bits| ((1 << bits) % modulus) as u16);
        let half = modulus / 2;
        let modulus = u16::try_from(modulus).expect("a small modulus");
        let small = Self { modulus, steps: 0, wraps, inverse: 1.0 / f64::from(modulus) };

        // Shrinking leaves at most 2¹⁶ from the low half and the bias, and 2¹⁵·half from the high.
        let room = i32::MAX as u64 - (1 << 16) - (half << 15);
        let largest_right = if small.cuts_bytes() { 255 } else { half };
        let largest_step = 2 * half * largest_right;
        Self { steps: (room / largest_step) as usize, ..small }
    }

    /// Whether a pair of the right factor is one residue's two bytes, and not two residues.
    #[inline(always)]
    pub fn cuts_bytes(self) -> bool {
        self.modulus > WIDEST_WHOLE
    }

    /// A number with the residue of `sum`, and with room for `steps` more multiply-adds.
    #[inline(always)]
    pub fn shrunk(self, sum: i32) -> i32 {
        (sum & 0xffff) + (sum >> 16) * (self.place_values() >> 16)
    }

    /// The pair (1, 2¹⁶), by which a sum is shrunk.
    #[inline(always)]
    pub fn place_values(self) -> i32 {
        pair(1, self.centred(self.wraps[0]))
    }

    /// The pair (x, 256x), which multiplies a residue's bytes by x.
    #[inline(always)]
    pub fn for_bytes(self, x: u16) -> i32 {
        pair(self.centred(x), self.centred(self.reduce(i32::from(x) << 8)))
    }

    /// The bits of the signed number of least magnitude with this residue.
    #[inline(always)]
    pub fn centred(self, x: u16) -> u16 {
        x.wrapping_sub(if x > self.modulus / 2 { self.modulus } else { 0 })
    }

    #[inline(always)]
    pub fn add(self, a: u16, b: u16) -> u16 {
        self.sub(a, self.modulus - b)
    }

    #[inline(always)]
    pub fn sub(self, a: u16, b: u16) -> u16 {
        a.wrapping_sub(b).wrapping_add(if a < b { self.modulus } else { 0 })
    }

    /// The residue of x, which is at most 2²⁰ times the modulus in size. Three roundings then leave
    /// the quotient off by less than ¼ before it is rounded itself.
    #[inline(always)]
    pub fn reduce(self, x: i32) -> u16 {
        /// Adding this leaves the nearest integer in a float's low bits.
        const ROUNDER: f32 = (3 << 22) as f32;
        let rounded = x as f32 * self.inverse as f32 + ROUNDER;
        self.less_multiple(x as u32, rounded.to_bits().wrapping_sub(ROUNDER.to_bits()))
    }

    /// The residue of any word.
    #[inline(always)]
    pub fn residue(self, x: u64) -> u16 {
        /// The low bits of this plus n, as a float, are the integer n.
        const ROUNDER: f64 = (1_u64 << 52) as f64;
        let folded = (x >> 32) * u64::from(self.wraps[1]) + (x & 0xffff_ffff);
        let as_float = f64::from_bits(folded | ROUNDER.to_bits()) - ROUNDER;
        let rounded = as_float * self.inverse + ROUNDER;
        self.less_multiple(folded as u32, rounded.to_bits() as u32)
    }

    /// The residue of x, given a quotient that is off by less than one. Their low bits suffice.
    #[inline(always)]
    fn less_multiple(self, x: u32, quotient: u32) -> u16 {
        let rest = x.wrapping_sub(quotient.wrapping_mul(self.modulus.into()));
        rest.min(rest.wrapping_add(self.modulus.into())) as u16
    }
}
