//! Which instructions this CPU has, and which of them are used.

use std::sync::LazyLock;

#[cfg(target_arch = "x86_64")]
use super::{avx_vnni::AvxVnni, avx2::Avx2, ifma::Ifma, vnni::Vnni};

/// An instruction set that this CPU has. The payloads can only be made by detecting it.
#[derive(Clone, Copy, Debug)]
pub enum Isa {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    #[cfg(target_arch = "x86_64")]
    AvxVnni(Avx2, AvxVnni),
    #[cfg(target_arch = "x86_64")]
    Vnni(Avx2, Vnni),
    /// All but the first CPUs with IFMA have VNNI too.
    #[cfg(target_arch = "x86_64")]
    Ifma(Avx2, Option<Vnni>, Ifma),
}

/// Evaluates an expression on the fastest [`Tiles`](super::plane::Tiles) of an [`Isa`].
macro_rules! for_tiles {
    ($isa:expr, $tiles:ident => $expression:expr) => {
        match $isa {
            Isa::Portable => {
                let $tiles = $crate::kernel::portable::Plain;
                $expression
            }
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2($tiles) | Isa::Ifma($tiles, None, _) => $expression,
            #[cfg(target_arch = "x86_64")]
            Isa::AvxVnni(_, $tiles) => $expression,
            #[cfg(target_arch = "x86_64")]
            Isa::Vnni(_, $tiles) | Isa::Ifma(_, Some($tiles), _) => $expression,
        }
    };
}
pub(super) use for_tiles;

/// `PRIVMUL_KERNEL` names a kernel that cannot run here.
#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "PRIVMUL_KERNEL is {wanted:?}, but this CPU runs only {available}; name one of those, or \
     unset it"
)]
pub struct NoSuchKernel {
    wanted: String,
    available: String,
}

/// The name of the instruction set that products are computed with, such as `avx2`: the one that
/// `PRIVMUL_KERNEL` names, or else the fastest that this CPU has. After an error, it is `portable`.
pub fn kernel_name() -> Result<&'static str, NoSuchKernel> {
    Isa::chosen().map(Isa::name)
}

impl Isa {
    /// What this CPU runs, fastest first.
    pub fn available() -> Vec<Self> {
        #[cfg(target_arch = "x86_64")]
        let avx2 = Avx2::detect();
        #[cfg(target_arch = "x86_64")]
        let vnni = Vnni::detect();
        let candidates = [
            #[cfg(target_arch = "x86_64")]
            avx2.zip(Ifma::detect()).map(|(avx2, ifma)| Self::Ifma(avx2, vnni, ifma)),
            #[cfg(target_arch = "x86_64")]
            avx2.zip(vnni).map(|(avx2, vnni)| Self::Vnni(avx2, vnni)),
            #[cfg(target_arch = "x86_64")]
            avx2.zip(AvxVnni::detect()).map(|(avx2, vnni)| Self::AvxVnni(avx2, vnni)),
            #[cfg(target_arch = "x86_64")]
            avx2.map(Self::Avx2),
            Some(Self::Portable),
        ];
        candidates.into_iter().flatten().collect()
    }

    /// The one that `PRIVMUL_KERNEL` names, or else the fastest.
    pub fn chosen() -> Result<Self, NoSuchKernel> {
        static CHOSEN: LazyLock<Result<Isa, NoSuchKernel>> = LazyLock::new(|| {
            let wanted = std::env::var_os("PRIVMUL_KERNEL").unwrap_or_default();
            let all = Isa::available();
            if let Some(&isa) = all.iter().find(|isa| wanted.is_empty() || wanted == isa.name()) {
                return Ok(isa);
            }
            let names: Vec<&str> = all.iter().map(|isa| isa.name()).collect();
            Err(NoSuchKernel {
                wanted: wanted.to_string_lossy().into_owned(),
                available: names.join(", "),
            })
        });
        CHOSEN.clone()
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Self::AvxVnni(..) => "avx-vnni",
            #[cfg(target_arch = "x86_64")]
            Self::Vnni(..) => "vnni",
            #[cfg(target_arch = "x86_64")]
            Self::Ifma(..) => "ifma",
        }
    }
}
