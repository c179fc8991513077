//! A page of prose, formulas and tables, written as text, Markdown or LaTeX.

use std::fmt::Display;

use super::text::{aligned, printable, wrapped};
use crate::display::joined;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Style {
    #[default]
    Text,
    Markdown,
    /// A whole document, which needs only amsmath, geometry and longtable
    Latex,
}

/// A formula, as plain text and as LaTeX.
#[derive(Clone, Default)]
pub struct Math {
    plain: String,
    latex: String,
}

impl Math {
    /// Letters, digits and operators that read the same either way.
    pub fn new(text: impl ToString) -> Self {
        Self { plain: text.to_string(), latex: text.to_string() }
    }

    pub fn words(text: &str) -> Self {
        Self { plain: text.to_owned(), latex: format!("\\text{{{}}}", escape(text)) }
    }

    /// A letter, which may be Greek, or have `~` after it for a tilde.
    pub fn letter(letter: &str) -> Self {
        let latex = match letter.strip_suffix('~') {
            Some(bare) => format!("\\tilde{{{bare}}}"),
            None => letter.chars().map(|c| symbol(c).map_or(c.into(), String::from)).collect(),
        };
        Self { plain: letter.to_owned(), latex }
    }

    /// A letter with indices, given from 0 and shown from 1.
    pub fn indexed(letter: &str, indices: &[usize]) -> Self {
        Self::letter(letter).at(indices)
    }

    /// With subscripts, given from 0 and shown from 1.
    pub fn at(self, indices: &[usize]) -> Self {
        if indices.is_empty() {
            return self;
        }
        self.subscript(joined(indices.iter().map(|index| index + 1), ","))
    }

    pub fn subscript(self, text: impl Display) -> Self {
        Self {
            plain: format!("{}[{text}]", self.plain),
            latex: format!("{}_{{{text}}}", self.latex),
        }
    }

    /// With the number of a library's matrix above it, given from 0 and shown from 1.
    pub fn of_matrix(self, index: usize) -> Self {
        let number = index + 1;
        Self {
            plain: format!("{}^({number})", self.plain),
            latex: format!("{}^{{({number})}}", self.latex),
        }
    }

    /// A single entry goes without brackets.
    pub fn matrix(cols: usize, entries: &[u64]) -> Self {
        if let [entry] = entries {
            return Self::new(entry);
        }
        let rows = |between: &str, end: &str| {
            joined(entries.chunks(cols).map(|row| joined(row, between)), end)
        };
        Self {
            plain: format!("[{}]", rows(" ", "; ")),
            latex: format!("\\begin{{bmatrix}}{}\\end{{bmatrix}}", rows(" & ", " \\\\ ")),
        }
    }

    pub fn marked(self) -> Self {
        Self { plain: format!("{}*", self.plain), latex: format!("\\boxed{{{}}}", self.latex) }
    }

    pub fn then(self, text: &str, next: Self) -> Self {
        Self { plain: self.plain + text + &next.plain, latex: self.latex + text + &next.latex }
    }

    pub fn times(self, next: Self) -> Self {
        Self {
            plain: format!("{}·{}", self.plain, next.plain),
            latex: format!("{} \\cdot {}", self.latex, next.latex),
        }
    }

    pub fn power(self, exponent: i64) -> Self {
        if exponent == 1 {
            return self;
        }
        Self {
            plain: format!("{}^{exponent}", self.plain),
            latex: format!("{}^{{{exponent}}}", self.latex),
        }
    }

    /// This coefficient times a power of the variable.
    pub fn term(self, variable: char, exponent: i64) -> Self {
        if exponent == 0 {
            return self;
        }
        let power = Self::new(variable).power(exponent);
        if self.plain == "1" { power } else { self.times(power) }
    }

    pub fn list(items: impl IntoIterator<Item = Self>, between: &str) -> Self {
        items.into_iter().reduce(|list, item| list.then(between, item)).unwrap_or_default()
    }
}

enum Block {
    Heading(String),
    Prose(String),
    Formulas(Vec<Math>),
    Command(String),
    /// The first row is the header.
    Table(Vec<Vec<Math>>),
}

pub struct Page {
    title: String,
    blocks: Vec<Block>,
}

/// LaTeX's mathematics for a character that it cannot take as it is.
fn symbol(c: char) -> Option<&'static str> {
    Some(match c {
        '×' => "\\times",
        '·' => "\\cdot",
        '²' => "{}^2",
        '−' => "-",
        'α' => "\\alpha",
        'γ' => "\\gamma",
        'δ' => "\\delta",
        'θ' => "\\theta",
        'λ' => "\\lambda",
        'ω' => "\\omega",
        'Λ' => "\\Lambda",
        _ => return None,
    })
}

fn escape(text: &str) -> String {
    let escaped = |c: char| match c {
        '#' | '$' | '%' | '&' | '_' | '{' | '}' => format!("\\{c}"),
        '\\' => "\\textbackslash{}".to_owned(),
        '^' | '~' => format!("\\{c}{{}}"),
        '<' | '>' | '|' => format!("${c}$"),
        '`' => "'".to_owned(),
        _ => symbol(c).map_or(c.to_string(), |symbol| format!("${symbol}$")),
    };
    text.chars().map(escaped).collect()
}

impl Page {
    pub fn new(title: &str) -> Self {
        Self { title: printable(title).replace('\n', " "), blocks: Vec::new() }
    }

    pub fn heading(&mut self, text: &str) {
        let number =
            1 + self.blocks.iter().filter(|block| matches!(block, Block::Heading(_))).count();
        self.blocks.push(Block::Heading(format!("{number}. {text}")));
    }

    pub fn prose(&mut self, text: impl Into<String>) {
        self.blocks.push(Block::Prose(printable(&text.into())));
    }

    pub fn formulas(&mut self, lines: impl IntoIterator<Item = Math>) {
        self.blocks.push(Block::Formulas(lines.into_iter().collect()));
    }

    pub fn command(&mut self, line: String) {
        self.blocks.push(Block::Command(line));
    }

    pub fn table(&mut self, header: Vec<Math>, rows: impl IntoIterator<Item = Vec<Math>>) {
        self.blocks.push(Block::Table([header].into_iter().chain(rows).collect()));
    }

    pub fn render(&self, style: Style) -> String {
        let body = |block: fn(&Block) -> String| joined(self.blocks.iter().map(block), "\n\n");
        match style {
            Style::Text => format!("{}\n\n{}\n", underlined(&self.title, "="), body(text)),
            Style::Markdown => format!("# {}\n\n{}\n", self.title, body(markdown)),
            Style::Latex => latex_document(&escape(&self.title), &body(latex)),
        }
    }
}

fn latex_document(title: &str, body: &str) -> String {
    // amsmath needs to know the widest matrix, and slows to a crawl on a generous guess.
    let first_rows =
        body.split("\\begin{bmatrix}").skip(1).filter_map(|rest| rest.split('\\').next());
    let columns = first_rows.map(|row| row.matches('&').count() + 1).fold(10, usize::max);
    format!(
        r"\documentclass{{article}}
\usepackage{{amsmath,longtable}}
\usepackage[margin=2cm]{{geometry}}
\setcounter{{MaxMatrixCols}}{{{columns}}}
\setlength{{\parindent}}{{0pt}}
\setlength{{\parskip}}{{1ex}}
\begin{{document}}

\section*{{{title}}}

{body}

\end{{document}}
"
    )
}

fn underlined(text: &str, rule: &str) -> String {
    format!("{text}\n{}", rule.repeat(text.chars().count()))
}

fn text(block: &Block) -> String {
    match block {
        Block::Heading(text) => underlined(text, "-"),
        Block::Command(line) => format!("  {line}"),
        Block::Prose(text) => wrapped(text),
        Block::Formulas(lines) => {
            joined(lines.iter().map(|line| format!("  {}", line.plain)), "\n")
        }
        Block::Table(rows) => {
            let plain = |row: &Vec<Math>| row.iter().map(|cell| cell.plain.clone()).collect();
            aligned(&rows.iter().map(plain).collect::<Vec<_>>())
        }
    }
}

fn markdown(block: &Block) -> String {
    match block {
        Block::Heading(text) => format!("## {text}"),
        Block::Command(line) => format!("```sh\n{line}\n```"),
        Block::Prose(text) => wrapped(text),
        Block::Formulas(lines) => {
            format!("```text\n{}\n```", joined(lines.iter().map(|line| &line.plain), "\n"))
        }
        Block::Table(rows) => {
            let cell = |cell: &Math| cell.plain.replace('*', "\\*");
            let line = |row: &Vec<Math>| format!("| {} |", joined(row.iter().map(cell), " | "));
            let rule = format!("{}|", "|---".repeat(rows[0].len()));
            joined([line(&rows[0]), rule].into_iter().chain(rows[1..].iter().map(line)), "\n")
        }
    }
}

fn latex(block: &Block) -> String {
    match block {
        Block::Heading(text) => format!("\\subsection*{{{}}}", escape(text)),
        Block::Prose(text) => wrapped(&escape(text)),
        Block::Command(line) => format!("\\texttt{{{}}}", escape(line).replace("--", "-{}-")),
        // As running mathematics, so that a long polynomial breaks at its plus signs.
        Block::Formulas(lines) => {
            let lines =
                joined(lines.iter().map(|line| format!("${}$", line.latex)), " \\\\[1ex]\n");
            format!("\\begin{{quote}}\\raggedright\n{lines}\n\\end{{quote}}")
        }
        Block::Table(rows) => {
            let line = |row: &Vec<Math>| {
                joined(row.iter().map(|cell| format!("${}$", cell.latex)), " & ") + " \\\\[1ex]"
            };
            let body = joined(rows[1..].iter().map(line), "\n");
            let start = format!("\\begin{{longtable}}{{{}}}", "c".repeat(rows[0].len()));
            format!("{start}\n{} \\hline \\endhead\n{body}\n\\end{{longtable}}", line(&rows[0]))
        }
    }
}
