//! Says where a rule nearly matches, and what is in the way.

use egg::{ENodeOrVar, Id, Language, Searcher, Subst};

use super::analysis::Terms;
use super::features::name_of_head;
use super::functions;
use super::places::Matched;
use super::rules::{Rewrite, number_of};
use super::term::{Head, Term};
use crate::code::Word;
use crate::source::Span;

/// For the rule that `explain` asks about: each term that has the operation at its root, and does not match.
pub fn near_misses(egraph: &mut Terms) -> Vec<(Span, String)> {
    let mut misses = Vec::new();
    for directed in egraph.analysis.worker.context.rules.asked_about() {
        let Ok(rewrite) = directed.load(egraph.analysis.worker) else { continue };
        let Some(ENodeOrVar::ENode(root)) = rewrite.left.ast.last() else { continue };
        let is_near = |term: &&Term| {
            root.matches(term) || name_of_head(&root.head).is_some_and(|it| Some(it) == name_of_head(&term.head))
        };
        let near: Vec<(Id, Span)> =
            egraph.classes().filter_map(|class| Some((class.id, class.iter().find(is_near)?.place.span))).collect();
        for (class, span) in near {
            let matches = rewrite.left.search_eclass(egraph, class).map(|found| found.substs).unwrap_or_default();
            let mut reasons: Vec<Option<String>> = Vec::new();
            for mut subst in matches {
                let mut matched = Matched::new(egraph, rewrite, class, &subst);
                reasons.push(functions::bind(egraph, rewrite, &mut subst, &mut matched).err().map(str::to_owned));
                rebuild(egraph);
            }
            if reasons.is_empty() {
                reasons.push(difference(egraph, rewrite, rewrite.left.ast.root(), class, &mut Subst::default()));
            }
            if let Some(mut reasons) = reasons.into_iter().collect::<Option<Vec<String>>>() {
                misses.push((span, reasons.remove(0)));
            }
        }
    }
    misses
}

fn rebuild(egraph: &mut Terms) {
    if !egraph.clean {
        quanta::with_clock(&quanta::Clock::mock().0, || egraph.rebuild());
    }
}

/// The first place at which a class differs from the pattern's node `at`, in words.
fn difference(egraph: &Terms, rewrite: &Rewrite, at: Id, class: Id, bound: &mut Subst) -> Option<String> {
    let wanted = match &rewrite.left.ast[at] {
        ENodeOrVar::Var(variable) => {
            bound.insert(*variable, egraph.find(class)).filter(|&before| before != egraph.find(class))?;
            return Some(format!(
                "`?{}` would stand for two values",
                rewrite.names.get(number_of(*variable) as usize)?
            ));
        }
        ENodeOrVar::ENode(term) => term,
    };
    let Some(term) = egraph[class].iter().find(|term| wanted.matches(term)) else {
        let own = egraph[class].iter().min_by_key(|term| matches!(term.head, Head::Leaf(_)))?;
        let (own, wanted) = (described(own, wanted), described(wanted, own));
        return Some(format!("the program has {own} where the rule has {wanted}"));
    };
    let mut children = wanted.children.iter().zip(&term.children);
    children.find_map(|(&at, &class)| crate::deep(|| difference(egraph, rewrite, at, class, bound)))
}

/// A term's operation in words, with enough detail to tell it from `other`.
fn described(term: &Term, other: &Term) -> String {
    match &term.head {
        Head::Word(Word::Builtin(builtin, count)) if matches!(other.head, Head::Word(Word::Builtin(it, _)) if it == *builtin) =>
        {
            format!("`{}` of {}", builtin.name(), crate::diagnostic::counted(*count as usize, "argument"))
        }
        Head::Word(Word::Builtin(builtin, _)) => format!("`{}`", builtin.name()),
        Head::Word(Word::Binary(op)) => format!("`{}`", op.symbol()),
        Head::Word(Word::Overloaded(op, _)) => format!("a `{}` that the program extends", op.symbol()),
        Head::Word(Word::Unary(op)) => format!("`{}`", op.symbol()),
        Head::Word(Word::Literal(constant)) => format!("`{}`", crate::runtime::display::cut(&constant.to_string())),
        Head::Word(Word::Field(name)) => format!("`.{name}`"),
        Head::Word(Word::Index) => "an index".into(),
        Head::Word(Word::Apply(_) | Word::Invoke(_)) => "a call".into(),
        Head::Word(Word::Def(..) | Word::BuiltinValue(_))
            if term.head != other.head && matches!(other.head, Head::Word(Word::Def(..))) =>
        {
            "some other function".into()
        }
        Head::Word(Word::Def(..) | Word::BuiltinValue(_)) | Head::Lambda(_) => "a function".into(),
        Head::Word(_) | Head::Seq => "another operation".into(),
        Head::If | Head::Version { .. } => "an `if`".into(),
        Head::Logic(op) => format!("`{}`", op.symbol()),
        Head::Leaf(_) => "a value that it does not compute there".into(),
    }
}
