//! Applies a rule to one match: its functions are matched, its guards judged, and its right side evaluated.

use std::sync::Arc;

use egg::{Applier, ENodeOrVar, Id, Language, PatternAst, SearchMatches, Searcher, Subst, Symbol, Var};
use rustc_hash::FxHashSet;

use super::analysis::{Inference, Terms, Work};
use super::convert::{Side, function_of, pattern_of, strict_variables, with_leaves};
use super::functions::{self, lambda_in};
use super::guards::{RunTimeTest, Tests, judge};
use super::places::Matched;
use super::rules::{Rewrite, number_of};
use super::saturate::{Application, Versions};
use super::streams::{is_at_hand, is_read_as_stream, is_stream};
use super::term::{Head, Term};
use crate::code::{Block, Constant, Frame, Function, Place, Word};
use crate::intern;
use crate::optimize::cost;
use crate::optimize::evaluate::{Evaluator, MAX_FUSED};
use crate::optimize::facts::{Facts, SideEffect};
use crate::optimize::fold::{LIGHT, weighs_at_most};
use crate::optimize::graph::{Graph, Node, NodeId};
use crate::optimize::lambda::{Lambda, Setting};
use crate::optimize::report::Matches;

/// A rule as egg's runner takes it.
#[derive(Clone)]
pub struct NumberedRule {
    pub number: usize,
    pub rewrite: Arc<Rewrite>,
}

impl<'w, 'c> Searcher<Term, Inference<'w, 'c>> for NumberedRule {
    fn search_with_limit(&self, egraph: &Terms<'w, 'c>, limit: usize) -> Vec<SearchMatches<'_, Term>> {
        self.rewrite.left.search_with_limit(egraph, limit)
    }

    fn search_eclass_with_limit(
        &self,
        egraph: &Terms<'w, 'c>,
        class: Id,
        limit: usize,
    ) -> Option<SearchMatches<'_, Term>> {
        self.rewrite.left.search_eclass_with_limit(egraph, class, limit)
    }

    fn vars(&self) -> Vec<Var> {
        self.rewrite.left.vars()
    }
}

impl<'w, 'c> Applier<Term, Inference<'w, 'c>> for NumberedRule {
    fn apply_one(
        &self,
        egraph: &mut Terms<'w, 'c>,
        class: Id,
        subst: &Subst,
        _: Option<&PatternAst<Term>>,
        _: Symbol,
    ) -> Vec<Id> {
        let (rewrite, progress) = (&*self.rewrite, &egraph.analysis.progress);
        let (found, mut subst) = (self.identity(egraph, class, subst), subst.clone());
        let is_new = |as_version| !progress.applied.contains(&(self.number, as_version, found.clone()));
        let versions = if rewrite.is_worth_a_test { progress.versions } else { Versions::None };
        let has_version = !is_new(true);
        if !is_new(false) || egraph.total_size() > progress.most_nodes {
            self.count(egraph, |tally| tally.found += 1);
            return Vec::new();
        }
        let mut matched = Matched::new(egraph, rewrite, class, &subst);
        if functions::bind(egraph, rewrite, &mut subst, &mut matched).is_err() {
            return Vec::new();
        }
        self.count(egraph, |tally| tally.found += 1);
        let tests = match versions {
            Versions::None => Tests::None,
            _ if !is_stream(egraph, class) => Tests::Any,
            Versions::OfValues => Tests::None,
            Versions::All => Tests::OfLeaves,
        };
        let test = match judge(egraph, rewrite, &subst, tests) {
            Ok(Some(_)) if has_version => return Vec::new(),
            Ok(test) => test,
            Err(reason) => {
                if egraph.analysis.worker.context.options.explain {
                    self.count(egraph, |tally| tally.refused.push((matched.place().span, reason)));
                }
                return Vec::new();
            }
        };
        let is_version = test.is_some();
        egraph.analysis.progress.applied.insert((self.number, is_version, found));
        let Some(replacement) = Replacement::new(egraph, rewrite, &subst, &matched, test) else { return Vec::new() };
        if !replacement.unite(egraph, rewrite, class, subst, &matched) {
            return Vec::new();
        }
        self.count(egraph, |tally| if is_version { tally.versioned += 1 } else { tally.applied += 1 });
        vec![class]
    }
}

impl NumberedRule {
    /// What tells a match from the others. Its functions do not: matches that differ only in those are other bracketings
    /// of one chain, and by the monoid's law would give the same flat block.
    fn identity(&self, egraph: &Terms, class: Id, subst: &Subst) -> Vec<Id> {
        let bound = self.rewrite.left.ast.iter().filter_map(|node| match node {
            ENodeOrVar::Var(variable) => Some(subst[*variable]).filter(|&id| lambda_in(egraph, id).is_none()),
            ENodeOrVar::ENode(_) => None,
        });
        [class].into_iter().chain(bound).map(|id| egraph.find(id)).collect()
    }

    /// Changes the account of what this rule has done in this round. Normal forms gain nothing, and have none.
    fn count(&self, egraph: &mut Terms, change: impl FnOnce(&mut Matches)) {
        if self.rewrite.is_normal_form {
            return;
        }
        let (tallies, rule) = (egraph.analysis.progress.tallies.get_or_insert_default(), &self.rewrite.name);
        if tallies.last().is_none_or(|last| last.rule != *rule) {
            tallies.push(Matches { rule: rule.clone(), found: 0, applied: 0, versioned: 0, refused: Vec::new() });
        }
        change(tallies.last_mut().expect("it has just been added"));
    }
}

fn largest_function(egraph: &Terms, rewrite: &Rewrite, subst: &Subst) -> usize {
    let lambdas = rewrite.left.vars().into_iter().filter_map(|variable| lambda_in(egraph, subst[variable]));
    lambdas.map(|(lambda, _)| lambda.size).max().unwrap_or(0)
}

/// The class of each `?name`, unless partial evaluation has removed it from the left side.
pub fn classes_of(egraph: &Terms, rewrite: &Rewrite, subst: &Subst) -> Vec<Option<Id>> {
    (0..rewrite.names.len() as u32).map(|number| Some(egraph.find(*subst.get(Var::from_u32(number))?))).collect()
}

/// A function, evaluated on some classes.
pub struct Evaluated {
    pub graph: Graph,
    /// The classes that it may read, and the node of each.
    leaves: Vec<Id>,
    slots: Vec<NodeId>,
}

/// Evaluates a function on these arguments, so that known functions among them are inlined into one flat block.
/// `assumed` has better facts for some classes.
pub fn evaluate(
    egraph: &mut Terms,
    function: &Function,
    arguments: &[Option<Id>],
    assumed: &[(Id, Facts)],
) -> Option<Evaluated> {
    // An argument that is a function contributes its captures as leaves, and any other its own class.
    let (mut leaves, mut parts) = (Vec::new(), Vec::new());
    for argument in arguments {
        let lambda = argument.and_then(|class| lambda_in(egraph, class));
        let own = lambda.map_or(argument.as_slice(), |(_, term)| &term.children);
        let numbers: Vec<usize> = own.iter().map(|&leaf| intern(&mut leaves, egraph.find(leaf))).collect();
        parts.push((numbers, lambda.map(|(lambda, term)| (lambda.clone(), term.place.clone()))));
    }
    let facts: Vec<Facts> = leaves.iter().map(|&leaf| facts_of(egraph, leaf, assumed).clone()).collect();
    egraph.analysis.worker.for_rule(&function.body, |worker| {
        let mut evaluator = Evaluator::new(worker);
        let slots = evaluator.slots(Frame::Params, &facts);
        let mut params = Vec::new();
        for (numbers, lambda) in parts {
            let value = |number: usize| match &facts[number].constant {
                Some(constant) if weighs_at_most(constant, LIGHT) => evaluator.constant(constant.clone()),
                _ => slots[number],
            };
            let values: Vec<NodeId> = numbers.into_iter().map(value).collect();
            params.push(match lambda {
                Some((lambda, place)) => evaluator.schedule(Node::closure(lambda, values, place)),
                None => values.first().copied().unwrap_or_else(|| evaluator.constant(Constant::None)),
            });
        }
        Some(Evaluated { graph: evaluator.whole_function(function, params, Vec::new()).ok()?, leaves, slots })
    })
}

/// The facts of a class, or the last that are assumed for it.
pub fn facts_of<'a>(egraph: &'a Terms, class: Id, assumed: &'a [(Id, Facts)]) -> &'a Facts {
    let assumption = assumed.iter().rfind(|(id, _)| egraph.find(*id) == egraph.find(class));
    assumption.map_or(&egraph[class].data.facts, |(_, facts)| facts)
}

/// What a match is equal to: a pattern, and the class of each of its variables.
#[derive(Default)]
struct Replacement {
    ast: PatternAst<Term>,
    leaves: Vec<Id>,
}

impl Replacement {
    fn new(
        egraph: &mut Terms,
        rewrite: &Rewrite,
        subst: &Subst,
        matched: &Matched,
        test: Option<RunTimeTest>,
    ) -> Option<Replacement> {
        // Fusing functions that are too large to inline gains nothing: it only wraps them in another function.
        if !rewrite.is_users && largest_function(egraph, rewrite, subst) >= MAX_FUSED {
            return None;
        }
        let (mut whole, arguments) = (Replacement::default(), classes_of(egraph, rewrite, subst));
        let right = matched.placed(&rewrite.right, &mut egraph.analysis.worker.originals);
        let Evaluated { graph, leaves, slots } = evaluate(egraph, &right, &arguments, &[])?;
        let ast = pattern_of(graph.clone(), &slots, Side::Right);
        let mut streams = rewrite.streamed.iter().map(|&it| egraph.find(subst[it])).filter(|&it| is_stream(egraph, it));
        let is_stored = |class: Id| {
            let slot = leaves.iter().position(|&leaf| leaf == class).map(|number| slots[number]);
            slot.is_some_and(|slot| !is_read_as_stream(&graph, slot))
        };
        if !rewrite.is_users && streams.any(is_stored) {
            return None;
        }
        let mut root = match ast.filter(|ast| !shares_work(egraph, ast, &leaves)) {
            Some(ast) => whole.splice(&ast, &leaves, matched),
            // It is no term, so it stays a call, which the next partial evaluation inlines.
            None => {
                let params = slots.iter().map(|&slot| graph[slot].facts.clone()).collect();
                let worker = &egraph.analysis.worker;
                let setting = Setting { params, captures: Vec::new(), initialized_globals: worker.initialized_globals };
                let head = Function::anonymous(slots.len() as u32, 0, Block::default());
                let callee = Head::Lambda(Lambda::new(&head, graph, setting, worker.context));
                whole.call(callee, &Vec::from_iter(leaves.iter().copied().map(Some)), matched)
            }
        };
        // A rule must not lose a failure, so a value that may fail is evaluated even if the right side does not need it.
        let strict: Vec<Id> =
            strict_variables(&whole.ast).into_iter().map(|it| whole.leaves[number_of(it) as usize]).collect();
        for leaf in
            leaves.into_iter().filter(|it| egraph[*it].data.side_effect != SideEffect::Total && !strict.contains(it))
        {
            let first = whole.leaf(leaf);
            root = whole.add(Head::Seq, vec![first, root], Place::default());
        }
        if let Some(RunTimeTest { function, arguments, gives_stream }) = test {
            let Evaluated { mut graph, leaves, slots } = evaluate(egraph, &function, &arguments, &[])?;
            let uses = graph.prune();
            let test = whole.splice(&pattern_of(graph, &slots, Side::Right)?, &leaves, matched);
            let count = rewrite.left.vars().into_iter().map(number_of).max().map_or(0, |last| last + 1);
            let searched =
                |number| rewrite.left.vars().contains(&Var::from_u32(number)).then(|| subst[Var::from_u32(number)]);
            let written =
                function_of(&with_leaves(&matched.as_pattern()), count as usize, egraph.analysis.worker.context);
            let otherwise =
                whole.call(Head::Word(Word::Func(written)), &Vec::from_iter((0..count).map(searched)), matched);
            root = whole.add(Head::Version { gives_stream }, vec![test, root, otherwise], Place::default());
            // What the test reads is computed once, and not in each of its parts and branches.
            let is_read = |(slot, _): &(&NodeId, &Id)| uses[slot.index()] > 0;
            for (_, &class) in slots.iter().zip(&leaves).filter(is_read).filter(|(_, it)| !is_at_hand(egraph, **it)) {
                let first = whole.leaf(class);
                root = whole.add(Head::Seq, vec![first, root], Place::default());
            }
        }
        Some(whole)
    }

    fn add(&mut self, head: Head, children: Vec<Id>, place: Place) -> Id {
        self.ast.add(ENodeOrVar::ENode(Term::new(head, children, place)))
    }

    fn leaf(&mut self, class: Id) -> Id {
        let number = intern(&mut self.leaves, class);
        self.ast.add(ENodeOrVar::Var(Var::from_u32(number as u32)))
    }

    /// Adds a pattern whose variables stand for `leaves`, and gives its root.
    fn splice(&mut self, ast: &PatternAst<Term>, leaves: &[Id], matched: &Matched) -> Id {
        let start = self.ast.len();
        for node in ast {
            match node {
                ENodeOrVar::Var(variable) => self.leaf(leaves[number_of(*variable) as usize]),
                ENodeOrVar::ENode(term) => {
                    let mut term = matched.root().map_or(term.clone(), |root| term.clone().in_place_of(root));
                    for child in &mut term.children {
                        *child = (start + usize::from(*child)).into();
                    }
                    self.ast.add(ENodeOrVar::ENode(term))
                }
            };
        }
        self.ast.root()
    }

    fn call(&mut self, callee: Head, arguments: &[Option<Id>], matched: &Matched) -> Id {
        let (mut children, place) = (Vec::new(), matched.place_of_right_side());
        for argument in arguments {
            children.push(match argument {
                Some(class) => self.leaf(*class),
                None => self.add(Head::Word(Word::Literal(Constant::None)), Vec::new(), Place::default()),
            });
        }
        children.push(self.add(callee, Vec::new(), place.clone()));
        self.add(Head::Word(Word::Apply(arguments.len() as u32)), children, place)
    }

    /// Makes it equal to the matched class. Returns whether that changed the e-graph.
    fn unite(mut self, egraph: &mut Terms, rewrite: &Rewrite, class: Id, mut subst: Subst, matched: &Matched) -> bool {
        // Its variables are numbered after those of the left side, so that one substitution serves both.
        let offset = (rewrite.names.len() + rewrite.functions.len() + rewrite.twins.len()) as u32;
        for node in self.ast.iter_mut() {
            if let ENodeOrVar::Var(variable) = node {
                let class = self.leaves[number_of(*variable) as usize];
                *variable = Var::from_u32(offset + number_of(*variable));
                subst.insert(*variable, class);
            }
        }
        if egraph.are_explanations_enabled() {
            let (left, right) = (anywhere(&rewrite.left.ast), anywhere(&self.ast));
            return egraph.union_instantiations(&left, &right, &subst, &*rewrite.name).1;
        }
        let is_explained = egraph.analysis.worker.context.options.explain;
        let (id, result) = add_pattern(egraph, &self.ast, &subst);
        if rewrite.prefers_right_side || is_explained {
            let (_, root) = add_pattern(egraph, &matched.as_pattern(), &subst);
            let progress = &mut egraph.analysis.progress;
            if rewrite.prefers_right_side {
                progress.superseded.extend(root.clone());
            }
            if is_explained {
                let is_tested =
                    self.ast.iter().any(|it| matches!(it, ENodeOrVar::ENode(Term { head: Head::Version { .. }, .. })));
                let (rule, span) = (rewrite.name.clone(), matched.place().span);
                progress.applications.push(Application { rule, span, matched: root, result, class, is_tested });
            }
        }
        egraph.union(class, id)
    }
}

/// Whether a pattern over these leaves uses the result of dear work twice. Costs count each use, so a rule that
/// replaced one of them would seem to gain, where it does that work again.
fn shares_work(egraph: &Terms, ast: &PatternAst<Term>, leaves: &[Id]) -> bool {
    let is_dear = |id: &Id| match &ast[*id] {
        ENodeOrVar::ENode(term) => matches!(&term.head, Head::Word(word) if cost::is_dear(word)),
        ENodeOrVar::Var(variable) => egraph[leaves[number_of(*variable) as usize]].data.work != Work::Light,
    };
    let mut seen = FxHashSet::default();
    ast.iter().flat_map(Language::children).copied().filter(is_dear).any(|child| !seen.insert(child))
}

/// Adds a pattern to the e-graph. Gives its class, and its root if that is a term.
fn add_pattern(egraph: &mut Terms, ast: &PatternAst<Term>, subst: &Subst) -> (Id, Option<Term>) {
    let (mut ids, mut root) = (Vec::<Id>::new(), None);
    for node in ast {
        root = None;
        ids.push(match node {
            ENodeOrVar::Var(variable) => subst[*variable],
            ENodeOrVar::ENode(term) => {
                egraph.add(root.insert(term.clone().map_children(|it| ids[usize::from(it)])).clone())
            }
        });
    }
    (ids[ids.len() - 1], root)
}

fn anywhere(pattern: &PatternAst<Term>) -> PatternAst<Term> {
    let node = |node: &ENodeOrVar<Term>| match node {
        ENodeOrVar::ENode(term) => ENodeOrVar::ENode(term.clone().anywhere()),
        variable => variable.clone(),
    };
    pattern.iter().map(node).collect()
}
