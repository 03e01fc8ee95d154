//! Finds what holds of the loops of a claim for every length, by induction over their rounds.
//!
//! Each chain of loops starts from a *root*, a list that no loop has made. Cut every root after `n` elements, and a
//! formula about the results of loops becomes one about their states after `n` rounds. If it holds for 0, and for
//! `n + 1` whenever it does for `n`, then it holds once `n` has passed every length, where nothing is cut.
//!
//! The formulas are guessed: the claim itself, and equalities between states. Those that a step does not keep are
//! dropped until the others keep each other, which is the algorithm known as Houdini.

use rustc_hash::{FxHashMap, FxHashSet};

use super::encode::Obligation;
use super::solver::{Dialogue, NoAnswer, SolverAnswer};
use super::theory::{Encoding, Smt, SmtOp, SmtSort, SmtTerms, Variant};
use crate::code::Type;

/// The guesses grow with the square of this.
pub const MAX_LOOPS: usize = 12;

/// After how many elements the roots are cut.
#[derive(Clone, Copy)]
enum CutAfter {
    Nothing,
    Some(Smt),
    OneMoreThan(Smt),
    All,
}

/// A run of a transducer, with its operands.
type LoopRun = (usize, Vec<Smt>);

pub struct Induction<'a> {
    terms: &'a SmtTerms,
    runs: Vec<LoopRun>,
    roots: FxHashSet<Smt>,
    /// Stands in a guess for whether a round has been run.
    has_begun: Smt,
}

/// A term that a guess may call equal to another, and when it means something.
type Observed = (Smt, Smt);

impl<'a> Induction<'a> {
    pub fn new(terms: &'a SmtTerms, goal: Smt) -> Induction<'a> {
        let has_begun = terms.unknown("has begun", &[], SmtSort::Bool);
        let mut induction = Induction { terms, runs: runs_in(terms, &[goal]), roots: FxHashSet::default(), has_begun };
        induction.roots = induction.runs.iter().map(|(_, operands)| induction.root_of(operands[0])).collect();
        induction
    }

    pub fn loops(&self) -> usize {
        self.runs.len()
    }

    /// The guesses that hold, given `hypotheses`. `wanted` are parts of the claim.
    pub fn lemmas(
        &self,
        obligation: &Obligation,
        wanted: &[Smt],
        hypotheses: &[Smt],
        dialogue: &mut Dialogue,
        effort: u64,
    ) -> Result<Vec<Smt>, NoAnswer> {
        let (t, guesses) = (self.terms, self.guesses(obligation, wanted));
        let rounds = t.unknown("rounds", &[], SmtSort::Count);
        let moments = [CutAfter::Nothing, CutAfter::Some(rounds), CutAfter::OneMoreThan(rounds), CutAfter::All];
        let [at_first, before, after, at_last] = moments.map(|moment| {
            let done = &mut FxHashMap::default();
            Vec::from_iter(guesses.iter().map(|&guess| self.cut(guess, moment, done)))
        });
        let mut kept: Vec<usize> = (0..guesses.len()).filter(|&at| t.as_bool(at_first[at]) != Some(false)).collect();
        let hypotheses = [hypotheses, &[t.at_most(t.count(0), rounds)]].concat();
        for (assumed, shown) in [(None, &at_first), (Some(&before), &after)] {
            let of_kept = |terms: &[Smt], kept: &[usize]| Vec::from_iter(kept.iter().map(|&at| terms[at]));
            let assumed = |kept: &[usize]| assumed.map_or(Vec::new(), |terms| of_kept(terms, kept));
            dialogue.begin(t, Encoding::Reals, &hypotheses, &[assumed(&kept), of_kept(shown, &kept)].concat());
            while !kept.is_empty() {
                let shown = of_kept(shown, &kept);
                let formula = format!("(and {} (not {}))", conjunction(&assumed(&kept)), conjunction(&shown));
                let values = match dialogue.check_with(&formula, effort, &shown)? {
                    SolverAnswer::Impossible => break,
                    SolverAnswer::Possible(values) if !values.iter().all(|value| value.is_true()) => values,
                    _ => return Ok(Vec::new()),
                };
                kept = kept.into_iter().zip(values).filter(|(_, value)| value.is_true()).map(|(at, _)| at).collect();
            }
        }
        Ok(kept.into_iter().map(|at| at_last[at]).collect())
    }

    fn guesses(&self, obligation: &Obligation, wanted: &[Smt]) -> Vec<Smt> {
        let t = self.terms;
        let always = t.bool(true);
        let has_extremes =
            t.parts(wanted).into_iter().any(|part| matches!(t.node(part).op, SmtOp::Sorted | SmtOp::Extreme(_)));
        let mut guesses: Vec<Smt> = wanted.iter().flat_map(|&part| [part, t.implies(self.has_begun, part)]).collect();
        let (mut verdicts, mut observed): (Vec<Observed>, Vec<Observed>) = Default::default();
        for end in obligation.ends {
            verdicts.push((self.all_succeed(&[end.course.ok]), always));
        }
        for (number, operands) in &self.runs {
            let (end, has_input) = (t.results(*number, operands), t.has_elements(operands[0]));
            let ok = t.and(self.all_succeed(&operands[..1]), end.ok);
            verdicts.extend([(end.ok, always), (ok, always)]);
            for (at, (&state, &first)) in end.states.iter().zip(&operands[2..]).enumerate() {
                match t.sort(state) {
                    SmtSort::World => observed.push((state, always)),
                    SmtSort::Bool if first == always => verdicts.push((state, always)),
                    SmtSort::Bool => {
                        // What made the loop stop may still hold, so that it would stop again.
                        let going_on = [&end.states[..at], &[t.bool(false)], &end.states[at + 1..]].concat();
                        let next = t.step(*number, operands, [t.none(), t.len(operands[0])], &going_on);
                        guesses.push(t.implies(t.and(ok, state), next.states[at]));
                        observed.push((state, ok));
                    }
                    _ => {
                        observed.extend([(state, ok), (state, t.and(ok, has_input))]);
                        let variants =
                            [Variant::Int, Variant::Bool, Variant::Array].map(|variant| t.is(variant, state));
                        for has_type in variants.into_iter().chain([t.is_number(state)]) {
                            guesses.push(t.implies(t.and(ok, has_input), has_type));
                        }
                        for ty in t.element_types() {
                            let has_such_input = t.all([ok, has_input, t.every(&ty, operands[0])]);
                            guesses.push(t.implies(has_such_input, t.has_type(state, &ty)));
                        }
                        let extremes =
                            [false, true].into_iter().filter(|_| has_extremes).map(|it| t.extreme(operands[0], it));
                        guesses.extend(extremes.map(|extreme| t.implies(t.and(ok, has_input), t.same(state, extreme))));
                        if t.as_bool(t.is(Variant::Bool, first)) == Some(true) {
                            observed.extend([(t.open(Variant::Bool, state), ok), (has_input, always)]);
                        }
                    }
                }
            }
            if end.emitted != t.empty() {
                let has_output = t.has_elements(end.emitted);
                observed
                    .extend([t.make(Variant::Array, end.emitted), t.value_of(t.len(end.emitted))].map(|it| (it, ok)));
                observed.extend([(has_output, ok), (t.last(end.emitted), t.and(ok, has_output))]);
                let answers = [false, true].map(|it| t.same(t.last(end.emitted), t.make(Variant::Bool, t.bool(it))));
                guesses.extend(answers.map(|is_answer| t.implies(t.and(ok, has_output), is_answer)));
                let types = t.element_types().into_iter().filter(|ty| !matches!(ty, Type::Array(..)));
                guesses.extend(types.map(|ty| t.implies(ok, t.every(&ty, end.emitted))));
            }
        }
        observed.extend(t.parts(wanted).into_iter().filter_map(|part| {
            let is_list = self.roots.contains(&part) || matches!(t.node(part).op, SmtOp::Reverse | SmtOp::Slice);
            is_list.then(|| (t.make(Variant::Array, part), always))
        }));
        guesses.extend(verdicts.iter().map(|&(verdict, _)| verdict));
        for group in [verdicts, observed] {
            for (at, &(a, a_counts)) in group.iter().enumerate() {
                let others = group[..at].iter().filter(|(b, _)| t.sort(a) == t.sort(*b));
                guesses.extend(others.map(|&(b, b_counts)| t.implies(t.and(a_counts, b_counts), t.same(a, b))));
            }
        }
        let mut seen = FxHashSet::default();
        guesses.retain(|&guess| t.as_bool(guess).is_none() && seen.insert(guess));
        guesses
    }

    /// That no loop within these terms fails.
    fn all_succeed(&self, roots: &[Smt]) -> Smt {
        let t = self.terms;
        t.all(runs_in(t, roots).iter().map(|(number, operands)| t.results(*number, operands).ok))
    }

    /// The list from which this one is made piece by piece, if there is one.
    fn upstream(&self, list: Smt) -> Option<Smt> {
        let node = self.terms.node(list);
        match node.op {
            SmtOp::Run(..) | SmtOp::Reverse => Some(node.args[0]),
            SmtOp::Slice if self.terms.as_count(node.args[1]) == Some(0) => Some(node.args[0]),
            _ => None,
        }
    }

    fn root_of(&self, list: Smt) -> Smt {
        std::iter::successors(Some(list), |&list| self.upstream(list)).last().unwrap_or(list)
    }

    /// The term with its roots cut. What a loop captures or starts from stays whole, so that its step stays the same.
    fn cut(&self, term: Smt, moment: CutAfter, done: &mut FxHashMap<Smt, Smt>) -> Smt {
        let t = self.terms;
        let replace = |part: Smt| match moment {
            _ if part == self.has_begun => Some(match moment {
                CutAfter::Nothing => t.bool(false),
                CutAfter::Some(rounds) => t.below(t.count(0), rounds),
                CutAfter::OneMoreThan(_) | CutAfter::All => t.bool(true),
            }),
            _ if self.roots.contains(&part) || matches!(t.node(part).op, SmtOp::Run(..)) => {
                Some(self.cut_chain(part, moment))
            }
            _ => None,
        };
        t.substitute(term, &replace, done)
    }

    fn cut_chain(&self, term: Smt, moment: CutAfter) -> Smt {
        let (t, node) = (self.terms, self.terms.node(term));
        if let Some(upstream) = self.upstream(term) {
            let upstream = crate::deep(|| self.cut_chain(upstream, moment));
            return t.apply(node.op.clone(), &[&[upstream], &node.args[1..]].concat(), node.sort);
        }
        match moment {
            CutAfter::Nothing => t.empty(),
            CutAfter::Some(rounds) => t.slice(term, t.count(0), rounds),
            CutAfter::OneMoreThan(rounds) => {
                let next = t.choose(t.below(rounds, t.len(term)), t.single(t.at(term, rounds)), t.empty());
                t.concat(t.slice(term, t.count(0), rounds), next)
            }
            CutAfter::All => term,
        }
    }
}

fn runs_in(terms: &SmtTerms, roots: &[Smt]) -> Vec<LoopRun> {
    let mut runs = Vec::new();
    for node in terms.parts(roots).into_iter().map(|part| terms.node(part)) {
        if let SmtOp::Run(number, _) = node.op {
            crate::intern(&mut runs, (number, node.args.clone()));
        }
    }
    runs
}

fn conjunction(terms: &[Smt]) -> String {
    format!("(and true true{})", terms.iter().map(|term| format!(" {term}")).collect::<String>())
}
