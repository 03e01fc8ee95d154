//! The rules in force. A shipped rule is parsed only when a term turns up that it may match.

use std::sync::{Arc, LazyLock, OnceLock};

use egg::{ENodeOrVar, Id, Pattern, PatternAst, Symbol, Var};
use rustc_hash::{FxHashMap, FxHashSet};

use super::convert::{Side, pattern_of, strict_variables};
use super::features::{Features, Needs, needs};
use super::functions::FunctionPattern;
use super::guards::{implied_guards, variables_of};
use super::shipped::{INDEX, ShippedRule, Spelling, shipped_rules};
use super::streams::streamed_variables;
use super::term::{Head, Term};
use crate::check::Guard;
use crate::code::{DefId, Frame, Function, Instr, ParamKind, Text, Word, walk};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::lower::{Rule, Session};
use crate::optimize::Options;
use crate::optimize::context::ProgramFacts;
use crate::optimize::cost;
use crate::optimize::evaluate::{Evaluator, Worker, evaluate_function};
use crate::optimize::facts::{Facts, Kinds, SideEffect};
use crate::source::{Origin, Sources};

pub struct Rules {
    users: Vec<DirectedRule>,
    shipped: OnceLock<Vec<DirectedRule>>,
    /// The shipped rules that are left out, or that a rule of the user's replaces.
    left_out: Vec<String>,
    /// The defs on the left of the user's rules.
    named: FxHashSet<DefId>,
    /// The rule whose near misses are wanted.
    why: Option<String>,
    is_explained: bool,
}

/// One direction of a rule.
pub struct DirectedRule {
    pub name: Text,
    source: RuleSource,
    pub reversed: bool,
    /// For a user's rule, these are known once it is loaded.
    needs: OnceLock<Needs>,
    loaded: OnceLock<Result<Arc<Rewrite>, Fault>>,
}

enum RuleSource {
    Shipped(&'static ShippedRule),
    User(Rule),
}

/// A rule that is ready to be applied. Its variables are numbered: first the `?names`, and then those that stand for
/// the functions of its left side.
pub struct Rewrite {
    pub name: Text,
    /// A name for this direction alone, by which egg schedules it.
    pub symbol: Symbol,
    pub is_users: bool,
    pub is_normal_form: bool,
    /// Whether the right side wins at equal cost, as it does in a user's `=>` rule.
    pub prefers_right_side: bool,
    /// Whether its left side can be so dear that testing a guard in the run may pay.
    pub is_worth_a_test: bool,
    pub left: Pattern<Term>,
    /// egg matches each of these as a variable, and they are looked into afterwards.
    pub functions: Vec<FunctionPattern>,
    /// Each further use of a `?name` is a variable too, which is compared with the name afterwards. egg would look the
    /// operation around it up by its identity, which for some terms includes their place.
    pub twins: Vec<(Var, Var)>,
    /// The variables that the left side evaluates only in a branch.
    pub lazy: Vec<Var>,
    /// Those whose arrays it can take element by element.
    pub streamed: Vec<Var>,
    /// The right side, as a function of the `?names`. It is partially evaluated for each match.
    pub right: Arc<Function>,
    pub guards: Vec<(Guard<Arc<Function>>, Text)>,
    /// The `?names`. Partial evaluation may have removed some from the left side.
    pub names: Vec<Text>,
}

pub fn number_of(variable: Var) -> u32 {
    variable.as_u32().expect("variables are numbered")
}

impl Rules {
    pub fn new(options: &Options) -> Result<Rules, Vec<Fault>> {
        let mut faults = Vec::new();
        let mut names = FxHashSet::default();
        for rule in &options.rules {
            if !names.insert(&*rule.name) {
                faults.push(refusal(format!("there is already a rule named `{}`", rule.name)).at(rule.span));
            }
        }
        let known = || names.iter().copied().chain(shipped_rules().map(|(name, _)| name));
        for name in options.without_rules.iter().chain(&options.why).filter(|name| !known().any(|it| it == *name)) {
            faults.push(refusal(format!("there is no rule named `{name}`")).did_you_mean(name, known()));
        }
        let in_force = options.rules.iter().filter(|rule| options.allows(rule));
        let users: Vec<DirectedRule> = in_force.flat_map(DirectedRule::of_users).collect();
        let mut named = FxHashSet::default();
        for directed in &users {
            if let RuleSource::User(rule) = &directed.source {
                walk::each_word(&directed.sides(rule).0.body, |word| named.extend(walk::def_of(word)));
            }
        }
        let left_out = options.without_rules.iter().cloned().chain(names.iter().map(|name| name.to_string())).collect();
        let shipped = if options.has_shipped_rules { OnceLock::new() } else { Vec::new().into() };
        let rules = Rules { users, shipped, left_out, named, why: options.why.clone(), is_explained: options.explain };
        if faults.is_empty() { Ok(rules) } else { Err(faults) }
    }

    /// Loads the user's rules, and gives what is wrong with them.
    pub fn check(&self, context: &ProgramFacts) -> Result<(), Vec<Fault>> {
        let worker = &mut Worker::new(context);
        let mut faults: Vec<Fault> =
            self.users.iter().filter_map(|it| it.load(worker).as_ref().err().cloned()).collect();
        faults.dedup();
        if faults.is_empty() { Ok(()) } else { Err(faults) }
    }

    /// The code that the user's rules may put into the program: their right sides and their tests.
    pub fn right_sides(&self) -> Vec<&[Instr]> {
        let mut code = Vec::new();
        for directed in &self.users {
            let RuleSource::User(rule) = &directed.source else { continue };
            code.push(&directed.sides(rule).1.body[..]);
            for atom in rule.guards.iter().flat_map(|(guard, _)| guard.atoms()) {
                if let Guard::Test(test) = atom {
                    code.push(&test.body);
                }
            }
        }
        code
    }

    /// Whether the left side of a user's rule names this def.
    pub fn names(&self, id: DefId) -> bool {
        self.named.contains(&id)
    }

    pub fn names_any(&self) -> bool {
        !self.named.is_empty()
    }

    fn shipped(&self) -> &[DirectedRule] {
        self.shipped.get_or_init(|| {
            let in_force = INDEX.iter().filter(|rule| !self.left_out.iter().any(|name| name == rule.name));
            in_force.map(DirectedRule::of_shipped).collect()
        })
    }

    /// All rules by their numbers, the user's first.
    fn all(&self) -> impl Iterator<Item = (usize, &DirectedRule)> + Clone {
        self.users.iter().chain(self.shipped()).enumerate()
    }

    pub fn get(&self, number: usize) -> &DirectedRule {
        self.users.get(number).unwrap_or_else(|| &self.shipped()[number - self.users.len()])
    }

    /// Each direction of the rule whose near misses are wanted.
    pub fn asked_about(&self) -> impl Iterator<Item = &DirectedRule> {
        self.why.iter().flat_map(|name| self.all().map(|(_, rule)| rule).filter(|rule| *rule.name == **name))
    }

    pub fn has_users(&self) -> bool {
        !self.users.is_empty()
    }

    /// Whether the rule may match and its guards hold. `explain` tells of those whose guards do not, too.
    fn is_worth_trying(&self, rule: &DirectedRule, features: &Features) -> bool {
        match rule.source {
            RuleSource::Shipped(shipped) => {
                features.meet(&shipped.needs) && (self.is_explained || features.meet(&shipped.evidence))
            }
            RuleSource::User(_) => rule.needs.get().is_none_or(|needs| features.meet(needs)),
        }
    }

    /// Whether a term with these features is worth a search.
    pub fn may_match(&self, features: &Features) -> bool {
        // Most terms are told from all shipped rules at once.
        static RAREST: LazyLock<Features> = LazyLock::new(|| {
            let mut rarest = Features::default();
            for rule in INDEX.iter().filter(|rule| rule.spelling != Spelling::Normal) {
                rarest.add_rarest(&rule.needs, &rule.evidence);
            }
            rarest
        });
        if !self.has_users() && !self.is_explained && !features.overlap(&RAREST) {
            return false;
        }
        self.all().any(|(_, rule)| !rule.is_normal_form() && self.is_worth_trying(rule, features))
            || self.asked_about().any(|rule| rule.needs.get().is_none_or(|needs| features.meet(&needs.root())))
    }

    /// The numbers of the rules that may match in a term with these features. A normal form is among them only if one
    /// of the others has its operation, and so may gain by it.
    pub fn matching(&self, features: &Features) -> Vec<usize> {
        let candidates: Vec<_> = self.all().filter(|(_, rule)| self.is_worth_trying(rule, features)).collect();
        let helps = |normal: &Needs| {
            let mut others = candidates.iter().filter(|(_, rule)| rule.spelling() == Spelling::Any);
            others.any(|(_, rule)| rule.needs.get().is_none_or(|needs| needs.includes(&normal.root())))
        };
        let is_wanted = |rule: &DirectedRule| !rule.is_normal_form() || rule.needs.get().is_some_and(helps);
        candidates.iter().filter(|(_, rule)| is_wanted(rule)).map(|(number, _)| *number).collect()
    }
}

fn refusal(message: String) -> Fault {
    Diagnostic::error(ErrorKind::Rule, message)
}

impl DirectedRule {
    /// Each direction of a user's rule.
    pub fn of_users(rule: &Rule) -> impl Iterator<Item = DirectedRule> {
        let directions: &[bool] = if rule.both_ways { &[false, true] } else { &[false] };
        let source = || RuleSource::User(rule.clone());
        directions
            .iter()
            .map(move |&reversed| DirectedRule::new(rule.name.clone(), source(), reversed, OnceLock::new()))
    }

    fn new(name: Text, source: RuleSource, reversed: bool, needs: OnceLock<Needs>) -> DirectedRule {
        DirectedRule { name, source, reversed, needs, loaded: OnceLock::new() }
    }

    fn of_shipped(rule: &'static ShippedRule) -> DirectedRule {
        DirectedRule::new(rule.name.into(), RuleSource::Shipped(rule), rule.reversed, rule.needs.into())
    }

    fn spelling(&self) -> Spelling {
        if let RuleSource::Shipped(rule) = self.source { rule.spelling } else { Spelling::Any }
    }

    fn is_normal_form(&self) -> bool {
        self.spelling() == Spelling::Normal
    }

    /// Compiles the rule on its first use.
    pub fn load(&self, worker: &mut Worker) -> &Result<Arc<Rewrite>, Fault> {
        self.loaded.get_or_init(|| match &self.source {
            RuleSource::User(rule) => {
                let rewrite = self.rewrite(rule, worker)?;
                self.needs.get_or_init(|| Needs::of(&needs(&rewrite).iter().map(String::as_str).collect::<Vec<_>>()));
                Ok(Arc::new(rewrite))
            }
            RuleSource::Shipped(shipped) => {
                let mut sources = Sources::default();
                let file = sources.add(&self.name, shipped.text, Origin::Library).expect("a rule is short");
                let rules = Session::default().compile_rules(&file, &mut sources).map_err(|mut all| all.remove(0))?;
                self.rewrite(&rules[0], worker).map(Arc::new)
            }
        })
    }

    /// The side that is searched for, and the side that replaces it.
    fn sides<'a>(&self, rule: &'a Rule) -> (&'a Arc<Function>, &'a Arc<Function>) {
        if self.reversed { (&rule.right, &rule.left) } else { (&rule.left, &rule.right) }
    }

    fn rewrite(&self, rule: &Rule, worker: &mut Worker) -> Result<Rewrite, Fault> {
        let (from, to) = self.sides(rule);
        let refuse = |message: &str| refusal(message.to_owned()).at(from.place.span);
        let mut variables = Vec::new();
        let graph = worker.apart(&from.body, 0, |worker| {
            let mut evaluator = Evaluator::new(worker);
            variables = evaluator.slots(Frame::Params, &vec![Facts::UNKNOWN; rule.variables.len()]);
            evaluator.whole_function(from, variables.clone(), Vec::new())
        });
        let ast = graph.ok().and_then(|graph| pattern_of(graph, &variables, Side::Left)).ok_or_else(|| {
            refuse("this side of the rule cannot be searched for")
                .help("write it with operators, calls, arrays, records and functions, and without statements or `let`s of the program")
        })?;
        if let Some(ENodeOrVar::ENode(Term { head: Head::Word(Word::Literal(_)), .. })) = ast.last() {
            return Err(
                refuse("this side of the rule is a constant").note("constants are folded before any rule is tried")
            );
        }
        let is_dear = |node: &ENodeOrVar<Term>| match node {
            ENodeOrVar::ENode(Term { head: Head::Word(word), .. }) => {
                cost::typical(word) >= cost::PASS || walk::def_of(word).is_some()
            }
            _ => false,
        };
        let mut left = LeftSide::new(&ast, rule.variables.len() as u32);
        left.add(ast.root());
        let LeftSide { ast: searched, functions, twins, .. } = left;
        let first_use =
            |variable: Var| twins.iter().find(|(twin, _)| *twin == variable).map_or(variable, |(_, first)| *first);
        let strict: Vec<Var> = strict_variables(&searched).into_iter().map(first_use).collect();
        let streamed = streamed_variables(&searched).into_iter().map(first_use).collect();
        let left = Pattern::new(searched);
        let lazy = left.vars().into_iter().filter(|&variable| !strict.contains(&first_use(variable))).collect();

        let inner = functions.iter().flat_map(|function| function.captures.iter().copied());
        let bound: Vec<u32> = left.vars().into_iter().chain(inner).map(number_of).collect();
        let mut needed = rule.guards.iter().flat_map(|(guard, _)| variables_of(guard)).chain(parameters_used(to));
        if let Some(index) = needed.find(|index| !bound.contains(index)) {
            let name = &rule.variables[index as usize];
            return Err(refuse(&format!("the value of this side does not depend on `?{name}`, so nothing binds it")));
        }
        let is_users = matches!(self.source, RuleSource::User(_));
        if is_users {
            check_tests(rule, worker)?;
        }
        let implied = implied_guards(from, to, &rule.variables);
        let implied = implied.into_iter().filter(|(guard, _)| variables_of(guard).iter().all(|it| bound.contains(it)));
        Ok(Rewrite {
            name: self.name.clone(),
            symbol: format!("{}{}", self.name, if self.reversed { ", reversed" } else { "" }).into(),
            is_users,
            is_normal_form: self.is_normal_form(),
            prefers_right_side: is_users && !rule.both_ways,
            is_worth_a_test: !self.is_normal_form() && ast.iter().any(is_dear),
            streamed,
            lazy,
            left,
            functions,
            twins,
            right: to.clone(),
            guards: rule.guards.iter().cloned().chain(implied).collect(),
            names: rule.variables.clone(),
        })
    }
}

/// Refuses a test in a guard that can never hold.
fn check_tests(rule: &Rule, worker: &mut Worker) -> Result<(), Fault> {
    for atom in rule.guards.iter().flat_map(|(guard, _)| guard.atoms()) {
        if let Guard::Test(test) = atom
            && let Some(lambda) = evaluate_function(worker, test)
            && (!lambda.callee.result.may_be(Kinds::BOOL) || lambda.callee.side_effect == SideEffect::Effect)
        {
            let help =
                "write a condition such as `pure(?f)`, a type such as `?xs: [float]`, or a test such as `?a > 0`";
            return Err(refusal("a guard must give a bool, and have no effect".into()).at(test.place.span).help(help));
        }
    }
    Ok(())
}

/// The parameters that a side or a test of a rule reads.
pub fn parameters_used(function: &Function) -> Vec<u32> {
    let mut used = Vec::new();
    function.body.any_in_frame(&mut |word| {
        if let Word::Arg(Frame::Params, index) = word {
            used.push(*index);
        }
        false
    });
    used
}

/// Makes of a left side the pattern that egg searches for, in which functions are variables.
struct LeftSide<'a> {
    written: &'a PatternAst<Term>,
    ast: PatternAst<Term>,
    ids: FxHashMap<Id, Id>,
    functions: Vec<FunctionPattern>,
    twins: Vec<(Var, Var)>,
    /// The number of the next new variable.
    next: u32,
}

impl LeftSide<'_> {
    fn new(written: &PatternAst<Term>, next: u32) -> LeftSide<'_> {
        let (ast, ids, functions, twins) = Default::default();
        LeftSide { written, ast, ids, functions, twins, next }
    }

    fn add(&mut self, at: Id) -> Id {
        let variable_at =
            |id: &Id| if let ENodeOrVar::Var(variable) = self.written[*id] { Some(variable) } else { None };
        let node = match (&self.written[at], self.ids.get(&at)) {
            (&ENodeOrVar::Var(first), Some(_)) => {
                let twin = self.new_variable();
                self.twins.push((twin, first));
                return self.ast.add(ENodeOrVar::Var(twin));
            }
            (_, Some(&known)) => return known,
            (ENodeOrVar::Var(variable), _) => ENodeOrVar::Var(*variable),
            (ENodeOrVar::ENode(Term { head: Head::Lambda(lambda), children, .. }), _)
                if at != self.written.root()
                    && let Some(captures) = children.iter().map(variable_at).collect() =>
            {
                let variable = self.new_variable();
                self.functions.push(FunctionPattern { variable, lambda: lambda.clone(), captures });
                ENodeOrVar::Var(variable)
            }
            (ENodeOrVar::ENode(term), _) => {
                let mut copy = term.clone();
                for (index, child) in term.children.iter().enumerate() {
                    let is_callback =
                        matches!(&term.head, Head::Word(word) if word.operand_kind(index) == ParamKind::Function);
                    copy.children[index] = match term.children[..index].iter().position(|earlier| earlier == child) {
                        Some(earlier) if !is_callback => copy.children[earlier],
                        _ => crate::deep(|| self.add(*child)),
                    };
                }
                ENodeOrVar::ENode(copy)
            }
        };
        *self.ids.entry(at).or_insert(self.ast.add(node))
    }

    fn new_variable(&mut self) -> Var {
        self.next += 1;
        Var::from_u32(self.next - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_term_loads_only_the_rules_that_may_match() {
        let rules = Rules::new(&Options::default()).unwrap();
        let names = |features: &[&str]| {
            let mut all = Features::default();
            features.iter().for_each(|feature| all.add(&[feature]));
            let numbers = rules.matching(&all);
            numbers.into_iter().map(|number| &*rules.get(number).name).collect::<Vec<_>>()
        };
        assert_eq!(names(&["print", "len", "filter", "plus"]), [""; 0]);
        assert_eq!(names(&["len", "filter", "len/filter"]), ["len_filter"]);
        assert_eq!(names(&["plus", "plus/0", "plus/:float"]), [""; 0]);
        assert_eq!(names(&["plus", "plus/0", "plus/:int"]), ["add_zero", "zero_add"]);
        assert_eq!(
            names(&["len", "range", "len/range", "range/:num"]),
            ["len_range", "range_from_zero", "range_from_zero"]
        );
    }
}
