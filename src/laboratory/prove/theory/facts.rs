//! What the solver is told about the operations that it takes for unknown functions.
//!
//! Each fact is true of all operands. It is stated just for the terms of a query, so no query has a quantifier.

use rustc_hash::FxHashSet;

use super::{Smt, SmtNode, SmtOp, SmtSort, SmtTerms, Variant};
use crate::code::Type;

/// Facts bring in new terms, which have facts too. This is how often that is followed.
const GENERATIONS: usize = 3;
/// The most pairs of lists that are compared by their elements.
const MAX_PAIRS: usize = 8;

impl SmtTerms {
    /// The facts about these terms and their parts.
    pub fn facts(&self, roots: &[Smt]) -> Vec<Smt> {
        let (mut facts, mut seen, mut newest) = (Vec::new(), FxHashSet::default(), roots.to_vec());
        let mut runs = Vec::new();
        for generation in 0..=GENERATIONS {
            let terms: Vec<Smt> = self.parts(&newest).into_iter().filter(|&term| seen.insert(term)).collect();
            runs.extend(terms.iter().filter(|&&term| self.is_verdict_of_independent_steps(term)));
            newest = terms.iter().flat_map(|&term| self.facts_of_sort(term)).collect();
            if generation < GENERATIONS {
                newest.extend(terms.iter().flat_map(|&term| self.facts_of_operation(term, &runs)));
            }
            newest.retain(|&fact| self.as_bool(fact) != Some(true));
            facts.extend(&newest);
        }
        facts
    }

    /// That two lists differ only if their lengths or two elements do. It is stated for the lists in `goal` that go
    /// into one operation in the same place, so that the solver can find the results equal.
    pub fn extensionality(&self, goal: Smt) -> Vec<Smt> {
        let (mut places, mut pairs) = (Vec::new(), Vec::new());
        for node in self.parts(&[goal]).into_iter().map(|part| self.node(part)) {
            use SmtOp::*;
            if !matches!(node.op, Unknown(_) | UnknownList(..) | Spelled | Sorted | Sum | Run(..)) {
                continue;
            }
            for (index, &arg) in node.args.iter().enumerate() {
                let list = if self.node(arg).op == Make(Variant::Array) { self.open(Variant::Array, arg) } else { arg };
                if self.sort(list) == SmtSort::List {
                    let rivals = places.iter().filter(|(op, at, it)| (op, *at) == (&node.op, index) && *it != list);
                    rivals.for_each(|&(.., rival)| _ = crate::intern(&mut pairs, [list.min(rival), list.max(rival)]));
                    places.push((node.op.clone(), index, list));
                }
            }
        }
        let fact = |&[a, b]: &[Smt; 2]| {
            let at = self.unknown("differing position", &[a, b], SmtSort::Count);
            let same_element = self.implies(self.has_position(a, at), self.same(self.at(a, at), self.at(b, at)));
            self.implies(self.and(self.same(self.len(a), self.len(b)), same_element), self.same(a, b))
        };
        pairs.iter().take(MAX_PAIRS).map(fact).collect()
    }

    fn is_verdict_of_independent_steps(&self, term: Smt) -> bool {
        matches!(self.node(term).op, SmtOp::Run(number, 0) if self.transducer(number).states() == 0)
    }

    fn facts_of_sort(&self, term: Smt) -> Vec<Smt> {
        let node = self.node(term);
        let is_unknown = matches!(node.op, SmtOp::Unknown(_) | SmtOp::Symmetric(_) | SmtOp::Open(_));
        match node.sort {
            SmtSort::Int if is_unknown => vec![self.defined("int.is_valid", &[term], SmtSort::Bool)],
            SmtSort::Float if is_unknown => vec![self.defined("float.is_valid", &[term], SmtSort::Bool)],
            SmtSort::Count if node.op == SmtOp::Len => {
                vec![self.at_most(self.count(0), term)]
            }
            SmtSort::Count if matches!(node.op, SmtOp::Extreme(_)) => {
                vec![self.same(self.count_of(self.value_of(term)), term)]
            }
            _ => Vec::new(),
        }
    }

    /// `verdicts` are the `ok`s of runs whose steps do not depend on each other.
    fn facts_of_operation(&self, term: Smt, verdicts: &[Smt]) -> Vec<Smt> {
        let node = self.node(term);
        let mut facts = if node.sort == SmtSort::List { self.facts_of_list(term, &node) } else { Vec::new() };
        match (&node.op, &node.args[..]) {
            (SmtOp::Symmetric(_), &[a, b]) => {
                facts.push(self.same(term, self.plain(node.op.clone(), &[b, a], node.sort)));
            }
            (SmtOp::Spelled, &[list]) => {
                facts.push(self.same(self.plain(SmtOp::Characters, &[term], SmtSort::List), list));
            }
            (SmtOp::Record(keys), values) => {
                for (key, &value) in keys.iter().zip(values) {
                    facts.push(self.plain(SmtOp::Has(key.clone()), &[term], SmtSort::Bool));
                    facts.push(self.same(self.plain(SmtOp::Field(key.clone()), &[term], SmtSort::Value), value));
                }
            }
            (SmtOp::At, &[list, at]) => {
                let is_inside = self.has_position(list, at);
                facts.push(self.or(is_inside, self.is(Variant::None, term)));
                for ty in self.element_types() {
                    facts.push(self.implies(self.and(is_inside, self.every(&ty, list)), self.has_type(term, &ty)));
                }
                for &verdict in verdicts {
                    if let SmtNode { op: SmtOp::Run(number, _), args, .. } = &*self.node(verdict)
                        && args[0] == list
                    {
                        facts.push(self.implies(self.and(is_inside, verdict), self.step_at(*number, args, at).ok));
                    }
                }
            }
            // If not every element has a type, then some element has not.
            (SmtOp::Every(ty), &[list]) => {
                let at = self.unknown(&format!("position without {ty:?}"), &[list], SmtSort::Count);
                let is_odd = self.and(self.has_position(list, at), self.not(self.has_type(self.at(list, at), ty)));
                facts.push(self.or(term, is_odd));
                facts.extend(self.as_function_of_bag(term, &node));
            }
            (SmtOp::Sum | SmtOp::Len, _) => facts.extend(self.as_function_of_bag(term, &node)),
            (&SmtOp::Run(number, result), operands) => {
                self.add_facts_of_run(term, number, result, operands, &mut facts)
            }
            (SmtOp::Sorted, &[elements, keys, direction]) => {
                let is_plain = self.all([self.same(elements, keys), self.is(Variant::Bool, direction)]);
                let (descending, first, last) =
                    (self.open(Variant::Bool, direction), self.at(term, self.count(0)), self.last(term));
                let [least, greatest] = [false, true].map(|is_greatest| self.extreme(elements, is_greatest));
                let has_ends = [(first, greatest, least), (last, least, greatest)]
                    .map(|(end, if_down, if_up)| self.same(end, self.choose(descending, if_down, if_up)));
                let is_sorted = self
                    .and(self.is_in_order(term, descending), self.implies(self.has_elements(term), self.all(has_ends)));
                facts.push(self.implies(self.and(is_plain, self.every(&Type::Int, elements)), is_sorted));
            }
            _ => {}
        }
        facts
    }

    /// Whether a list of ints is the one list of its bag that is in order.
    fn is_in_order(&self, list: Smt, descending: Smt) -> Smt {
        self.same(list, self.unknown("ints in order", &[self.bag(list), descending], SmtSort::List))
    }

    /// The solver does not simplify. So it is told what simplifying makes of a list, in case it finds that list equal
    /// to another.
    fn facts_of_list(&self, list: Smt, node: &SmtNode) -> Vec<Smt> {
        if node.op == SmtOp::If {
            return Vec::new();
        }
        let told = |op: SmtOp, sort| self.same(self.plain(op.clone(), &[list], sort), self.apply(op, &[list], sort));
        let is_empty = |list| self.same(list, self.empty());
        let mut facts = vec![told(SmtOp::Len, SmtSort::Count), self.or(self.has_elements(list), is_empty(list))];
        facts.extend(self.element_types().into_iter().map(|ty| told(SmtOp::Every(ty), SmtSort::Bool)));
        if self.reorders.get() {
            facts.push(told(SmtOp::Bag, SmtSort::Bag));
        }
        match (&node.op, &node.args[..]) {
            (SmtOp::Empty, _) => facts.push(told(SmtOp::Sum, SmtSort::Count)),
            (SmtOp::Concat, &[a, b]) => {
                facts.push(self.implies(is_empty(a), self.same(list, b)));
                facts.push(self.implies(is_empty(b), self.same(list, a)));
                if let SmtNode { op: SmtOp::Concat, args, .. } = &*self.node(a) {
                    let concat = |a, b| self.plain(SmtOp::Concat, &[a, b], SmtSort::List);
                    facts.push(self.same(list, concat(args[0], concat(args[1], b))));
                }
            }
            // This is no simplification, so that the induction can still cut the range.
            (SmtOp::Range, &[_, length]) => facts.push(self.same(self.len(list), self.greatest(length, self.count(0)))),
            (SmtOp::Slice, &[whole, ..]) => {
                facts.push(self.or(self.below(self.len(list), self.len(whole)), self.same(list, whole)));
            }
            (SmtOp::Reverse, &[inner]) => {
                if let SmtNode { op: SmtOp::Sorted, args, .. } = &*self.node(inner) {
                    let descending = self.open(Variant::Bool, args[2]);
                    let was_in_order = self.and(self.every(&Type::Int, inner), self.is_in_order(inner, descending));
                    facts.push(self.implies(was_in_order, self.is_in_order(list, self.not(descending))));
                }
            }
            (SmtOp::UnknownList(_, ty), _) if *ty != Type::Any => {
                facts.push(self.plain(SmtOp::Every(ty.clone()), &[list], SmtSort::Bool));
            }
            _ => {}
        }
        facts
    }

    fn add_facts_of_run(&self, term: Smt, number: usize, result: usize, operands: &[Smt], facts: &mut Vec<Smt>) {
        let (transducer, node, list) = (self.transducer(number), self.node(term), operands[0]);
        let of_nothing = self.apply(node.op.clone(), &[&[self.empty()], &operands[1..]].concat(), node.sort);
        let does_nothing = self.or(self.not(self.has_elements(list)), self.has_been_left(number, operands));
        facts.push(self.implies(does_nothing, self.same(term, of_nothing)));
        if transducer.is_memoryless() {
            facts.extend(self.as_function_of_bag(if result == 0 { term } else { self.bag(term) }, &node));
        }
        if self.is_verdict_of_independent_steps(term) {
            let first = self.step_at(number, operands, self.count(0));
            facts.push(self.implies(self.and(term, self.has_elements(list)), first.ok));
            // If it fails, then some step does.
            let at = self.unknown(&format!("failing position {number}"), operands, SmtSort::Count);
            let step_fails = self.not(self.step_at(number, operands, at).ok);
            facts.push(self.or(term, self.and(self.has_position(list, at), step_fails)));
        }
        if result <= transducer.states() {
            return;
        }
        if self.length_bounds(transducer.emitted()).is_some_and(|(_, most)| most <= 1) {
            facts.push(self.at_most(self.len(term), self.len(list)));
        }
        // Some elements of a list, in their order, keep their type, and are in order if the list is.
        if self.is_selection(transducer.emitted()) {
            facts
                .extend(self.element_types().iter().map(|ty| self.implies(self.every(ty, list), self.every(ty, term))));
            if let SmtNode { op: SmtOp::Sorted, args, .. } = &*self.node(list) {
                let descending = self.open(Variant::Bool, args[2]);
                let was_in_order = self.and(self.every(&Type::Int, list), self.is_in_order(list, descending));
                facts.push(self.implies(was_in_order, self.is_in_order(term, descending)));
            }
        }
    }

    /// The fact that `term` does not depend on the order of the list that is the first operand of `node`.
    fn as_function_of_bag(&self, term: Smt, node: &SmtNode) -> Option<Smt> {
        self.reorders.get().then(|| {
            let operands = [&[self.bag(node.args[0])], &node.args[1..]].concat();
            self.same(term, self.unknown(&format!("{:?} of bag", node.op), &operands, self.sort(term)))
        })
    }
}
