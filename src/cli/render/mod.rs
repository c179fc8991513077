//! Data as people read it: text, SVG, LaTeX and man pages.

mod artifact;
mod chart;
mod explanation;
mod figures;
pub mod manual;
mod page;
mod plan;
mod remedies;

pub use artifact::show_artifact;
pub use explanation::narrate;
pub use figures::Picture;
pub use page::Style;
pub use remedies::{describe, with_remedy};
