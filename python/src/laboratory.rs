//! The laboratory's answers as text, which `_laboratory.py` wraps and draws.

use std::time::Duration;

use dollop::laboratory::{self, Finding, SmtSolver};
use pyo3::prelude::*;

use crate::raised;
use crate::recipe::Recipe;

/// The solver's command, and the seconds that it may take over one answer.
type Solver = (String, u32);

/// The explanation as text, as a page and as JSON, and the rules that were used.
#[pyfunction]
pub fn explain(py: Python, recipe: Recipe, why: Option<&str>) -> PyResult<(String, String, String, Vec<String>)> {
    let explained = py.detach(|| {
        let (compiler, Recipe { name, source, .. }) = (recipe.compiler(), &recipe);
        let it = match why {
            Some(rule) => laboratory::explain_rule(&compiler, name, source, rule),
            None => laboratory::explain(&compiler, name, source),
        }?;
        Ok((it.text(), it.html(), it.json(), it.rules_used().into_iter().map(str::to_owned).collect()))
    });
    explained.map_err(|error| raised(py, &error))
}

#[pyfunction]
pub fn equiv(py: Python, recipe: Recipe, left: &str, right: &str, solver: Solver) -> PyResult<(&'static str, String)> {
    let answer = py.detach(|| laboratory::equiv(&recipe.compiler(), [left, right], &smt_solver(solver)));
    answer.map(|(finding, text)| (word(finding), text)).map_err(|error| raised(py, &error))
}

/// Tests the recipe's rules, or with a solver proves them.
#[pyfunction]
pub fn judge_rules(py: Python, recipe: Recipe, solver: Option<Solver>) -> PyResult<Vec<(&'static str, String)>> {
    let report = py.detach(|| match solver {
        Some(solver) => laboratory::prove_rules(&recipe.compiler(), &recipe.name, &recipe.source, &smt_solver(solver)),
        None => laboratory::check_rules(&recipe.compiler(), &recipe.name, &recipe.source),
    });
    let report = report.map_err(|error| raised(py, &error))?;
    Ok(report.entries().map(|(finding, text)| (word(finding), text.to_owned())).collect())
}

fn smt_solver((command, seconds): Solver) -> SmtSolver {
    SmtSolver::with_command(&command, Duration::from_secs(seconds.into()))
}

fn word(finding: Finding) -> &'static str {
    match finding {
        Finding::Holds => "holds",
        Finding::Open => "open",
        Finding::Refuted => "refuted",
    }
}
