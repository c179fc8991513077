//! The tables and figures of Zhu, Li and Li's paper, each priced by `plan` at the paper's sizes.

use anyhow::{Context, Result};
use privmul::plan::{Asymptotic, Plan, Question};
use privmul::{Options, Strategy};

use super::figures::{Picture, plan_points, plan_svg};
use super::{Math, Page};

/// λ, ω and γ in all the paper's figures.
const SHAPE: [usize; 3] = [10_000; 3];

/// The tables have no numbers in the paper, so they get those of its Figure 5(a).
const TABLE_SETTING: Setting = Setting { servers: 100, k: 6, matrices: 50, is_fpmm: false };

const CONVENTIONS: &str = "Each O(·) has the constant 1, and logarithms are to base 2. Selectors and \
    padding are left out. Sizes are in field elements, and work in field operations.";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Exhibit {
    /// PSMM beside FPMM
    #[value(name = "table-1")]
    Table1,
    /// Li and Hollanti's earlier strategy beside PSMM
    #[value(name = "table-2")]
    Table2,
    /// The baseline beside FPMM
    #[value(name = "table-3")]
    Table3,
    /// Costs against the threshold, at N = 50
    #[value(name = "figure-3a")]
    Figure3a,
    /// The same at N = 200
    #[value(name = "figure-3b")]
    Figure3b,
    /// The same at K = 12
    #[value(name = "figure-4a")]
    Figure4a,
    /// The same at K = 42
    #[value(name = "figure-4b")]
    Figure4b,
    /// The same at V = 50
    #[value(name = "figure-5a")]
    Figure5a,
    /// The same at V = 200
    #[value(name = "figure-5b")]
    Figure5b,
    /// The collusion levels that P = 100 allows in PSMM
    #[value(name = "figure-6a")]
    Figure6a,
    /// The same in FPMM
    #[value(name = "figure-6b")]
    Figure6b,
}

#[derive(Clone, Copy)]
struct Setting {
    servers: usize,
    k: usize,
    /// V, and in FPMM also R.
    matrices: usize,
    is_fpmm: bool,
}

impl Setting {
    fn plan(self, options: Options) -> Result<Plan> {
        let mut question = Question::new(self.servers, self.k, SHAPE, self.matrices);
        if self.is_fpmm {
            question = question.left_matrices(self.matrices);
        }
        question.options = options;
        Ok(Plan::new(&question)?)
    }

    /// The threshold and the costs of one strategy and split.
    fn price(self, strategy: Strategy, [rows, cols]: [usize; 2]) -> Result<(usize, Asymptotic)> {
        let plan = self.plan(Options::default().strategy(strategy).split(rows, cols))?;
        let option = plan.recommended.context("the paper's setting does not fit its servers")?;
        Ok((option.threshold, option.paper))
    }

    /// The command that prices the same, and so other sizes too.
    fn command(self) -> String {
        let Self { servers, k, matrices, .. } = self;
        let [rows, inner, cols] = SHAPE;
        let left =
            if self.is_fpmm { format!(" --left-matrices {matrices}") } else { String::new() };
        format!(
            "privmul plan --paper -n {servers} -k {k} --shape {rows}x{inner}x{cols} --matrices \
             {matrices}{left}"
        )
    }
}

/// One strategy's column of a table.
struct Column {
    name: &'static str,
    /// For the threshold, and then in the order of [`Column::ROWS`]. An empty one has no such cost.
    formulas: [&'static str; 7],
    price: (usize, Asymptotic),
}

impl Column {
    const ROWS: [&str; 7] =
        ["threshold", "upload", "download", "encoding", "one server", "decoding", "storage"];

    fn values(&self) -> Vec<String> {
        let (threshold, cost) = self.price;
        let costs =
            [cost.upload, cost.download, cost.encode, cost.serve, cost.decode, cost.storage];
        let mut values = vec![threshold.to_string()];
        values.extend(costs.map(|cost| format!("{cost:.2e}")));
        values
    }
}

impl Exhibit {
    /// A figure's setting and its kind; `None` for a table.
    fn figure(self) -> Option<(Setting, Picture)> {
        let psmm = |servers, k, matrices| Setting { servers, k, matrices, is_fpmm: false };
        Some(match self {
            Self::Table1 | Self::Table2 | Self::Table3 => return None,
            Self::Figure3a => (psmm(50, 6, 50), Picture::Tradeoff),
            Self::Figure3b => (psmm(200, 6, 50), Picture::Tradeoff),
            Self::Figure4a => (psmm(300, 12, 50), Picture::Tradeoff),
            Self::Figure4b => (psmm(300, 42, 50), Picture::Tradeoff),
            Self::Figure5a => (psmm(100, 6, 50), Picture::Tradeoff),
            Self::Figure5b => (psmm(100, 6, 200), Picture::Tradeoff),
            Self::Figure6a => (psmm(100, 6, 50), Picture::Collusion),
            Self::Figure6b => (Setting { is_fpmm: true, ..psmm(100, 6, 50) }, Picture::Collusion),
        })
    }

    /// The table, or the figure's points; and a figure's drawing.
    pub fn show(self) -> Result<(Page, Option<String>)> {
        let Some((setting, picture)) = self.figure() else { return Ok((self.table()?, None)) };
        let (options, flags) = match picture {
            Picture::Tradeoff => (Options::default(), ""),
            Picture::Collusion => (Options::default().split(3, 3), " --split 3x3 --view collusion"),
        };
        let plan = setting.plan(options)?;
        let mut page = plan_points(&plan, picture);
        if picture == Picture::Tradeoff {
            page.prose(CONVENTIONS);
        }
        page.prose("This draws it, and takes other sizes too:");
        page.command(format!("{}{flags} --svg figure.svg", setting.command()));
        Ok((page, Some(plan_svg(&plan, picture))))
    }

    fn table(self) -> Result<Page> {
        let (title, parameters, columns) = match self {
            Self::Table1 => ("Table I: PSMM and FPMM", "L = M = 2", [psmm()?, fpmm([2, 2])?]),
            Self::Table2 => (
                "Table II: the earlier strategy and PSMM",
                "L = M = 2, and K = pn with p = 2 and n = 3",
                [earlier()?, psmm()?],
            ),
            _ => ("Table III: the baseline and FPMM", "L = M = 1", [baseline()?, fpmm([1, 1])?]),
        };
        let Setting { servers, k, matrices, .. } = TABLE_SETTING;
        let mut page = Page::new(title);
        page.prose(format!(
            "The numbers are for N = {servers}, K = {k}, V = R = {matrices}, λ = ω = γ = {}, every \
             collusion level 1, and {parameters}. F(m) stands for (log m)² log log m. {CONVENTIONS}",
            SHAPE[0]
        ));
        for column in &columns {
            let header = [column.name, "formula", "value"].map(Math::words).to_vec();
            let mut rows = Vec::new();
            for ((name, formula), value) in
                Column::ROWS.iter().zip(column.formulas).zip(column.values())
            {
                if !formula.is_empty() {
                    rows.push([name, formula, value.as_str()].map(Math::words).to_vec());
                }
            }
            page.table(header, rows);
        }
        page.prose(
            "This gives them for every split, at 8 bytes an element, and takes other sizes too:",
        );
        page.command(Setting { is_fpmm: self == Self::Table3, ..TABLE_SETTING }.command());
        Ok(page)
    }
}

/// Theorem 2.
fn psmm() -> Result<Column> {
    Ok(Column {
        name: "PSMM (compact)",
        formulas: [
            "P = min{(L+1)(KM+K+T−1)+S−K−T, (M+1)(LK+S)+K+T−S−2, 2LKM+K+S+T−2}",
            "λωN/(LK)",
            "λγP/(LM)",
            "λωN F(N)/(LK)",
            "Vωγ/K + λωγ/(LKM)",
            "λγP F(P)/(LM)",
            "Vωγ/K",
        ],
        price: TABLE_SETTING.price(Strategy::Compact, [2, 2])?,
    })
}

/// Theorem 4.
fn fpmm(split: [usize; 2]) -> Result<Column> {
    let threshold = if split == [1, 1] {
        "P = 4K + T_A + T_B − 3"
    } else {
        "P = min{(L+1)(KM+K+T_B−1)+T_A−T_B−1, (M+1)(LK+K+T_A−1)+T_B−T_A−1, 2LKM+2K+T_A+T_B−3}"
    };
    Ok(Column {
        name: "FPMM (compact)",
        formulas: [
            threshold,
            "",
            "λγP/(LM)",
            "",
            "(Rλω + Vωγ)/K + λωγ/(LKM)",
            "λγP F(P)/(LM)",
            "(Rλω + Vωγ)/K",
        ],
        price: Setting { is_fpmm: true, ..TABLE_SETTING }.price(Strategy::Compact, split)?,
    })
}

fn earlier() -> Result<Column> {
    let models = TABLE_SETTING.plan(Options::default())?.models;
    let model = models.iter().find(|model| (model.l, model.p, model.n) == (2, 2, 3));
    let model = model.context("the paper's setting does not fit its servers")?;
    Ok(Column {
        name: "earlier (wide)",
        formulas: [
            "P = Lpn + pn",
            "λωVN/(Lp)",
            "λγP/(Ln)",
            "λωN F(N)/(Lp)",
            "Vλωγ/(Lpn)",
            "λγP F(P)/(Ln)",
            "Vωγ/(pn)",
        ],
        price: (model.threshold, model.paper),
    })
}

fn baseline() -> Result<Column> {
    Ok(Column {
        name: "baseline (lookup)",
        formulas: ["P = 3K + max{T_A, T_B} − 2", "", "λγP", "", "RVλγ", "λγP F(P)", "RVλγ"],
        price: Setting { is_fpmm: true, ..TABLE_SETTING }.price(Strategy::Lookup, [1, 1])?,
    })
}
