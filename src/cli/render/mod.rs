//! Data as people read it: text, SVG, LaTeX and man pages.

mod artifact;
mod audit;
mod chart;
mod explanation;
mod exponents;
mod figures;
mod hits;
pub mod manual;
mod page;
mod paper;
mod plan;
mod remedies;
mod text;

pub use artifact::show_artifact;
pub use audit::{add_next_steps, report_text};
pub use explanation::narrate;
pub use exponents::collision;
pub use figures::{Picture, plan_svg};
pub use hits::{ShownHit, error_line, hits_line};
pub use page::Style;
pub use paper::Exhibit;
pub use plan::{plan_obstacle, plan_text, search_plan_text};
pub use remedies::{
    describe, document_remedy, remedy, remedy_for_limit, with_case_remedy, with_remedy,
};
pub use text::{bound, bytes, noun, printable, without_logins};

use chart::{Chart, ChartAxis, Panel, Series};
use page::{Math, Page};
