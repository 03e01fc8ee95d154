//! Types for people to read, curried: `f : num -> num -> num`.
//!
//! This is Hindley and Milner's inference, made forgiving. It gives the plain reading of a definition: `x + 1` wants a
//! number, although an array or a function would do too. So nothing is refused on its word (that is for `typecheck`), and
//! it runs only when somebody asks.

mod operation;
mod terms;

use rustc_hash::FxHashMap;

use super::modules::Meaning;
use super::{
    Annotation, Callee, Checker, FnId, NodeId, NodeKind, Pattern, Resolved, SealedThunk, Statement, VarId, VarSource,
};
use crate::code::{Constant, Kinds, Need, Placeholder, Text, Type, TypeSet};
use terms::{Term, TermId, Terms};

/// The types of all that a checker has seen.
pub struct Types<'a> {
    checker: &'a Checker,
    tree: &'a Resolved,
    terms: Terms,
    nodes: Vec<Option<TermId>>,
    variables: Vec<Option<TermId>>,
    functions: Vec<Option<TermId>>,
    /// For each top-level variable, the `let` that binds it, until that has been looked at.
    pending: FxHashMap<VarId, &'a Statement>,
    /// The result of the function that is being looked at, as far as its `return`s tell.
    returned: Option<TermId>,
    /// The innermost thunk, and the types of its parameters. The last is that of any further ones.
    thunk: Option<(&'a SealedThunk, Vec<TermId>)>,
}

/// The parameters that a function fills as a fork's side, with their positions: the first, and the required ones.
fn side_params(params: Vec<(TermId, Need)>) -> impl Iterator<Item = (usize, TermId)> {
    let filled = params.into_iter().enumerate().filter(|(index, (_, need))| *index == 0 || *need == Need::Required);
    filled.map(|(index, (param, _))| (index, param))
}

impl Checker {
    pub fn types(&self) -> Types<'_> {
        let tree = &self.tree;
        let mut types = Types {
            checker: self,
            tree,
            terms: Terms::default(),
            nodes: vec![None; tree.nodes.len()],
            variables: vec![None; tree.variables.len()],
            functions: vec![None; tree.functions.len()],
            pending: FxHashMap::default(),
            returned: None,
            thunk: None,
        };
        for main in &self.mains {
            let NodeKind::Block(statements, _) = &tree[*main].kind else { continue };
            for statement in statements {
                if let Statement::Let(Pattern::Bind(variable), ..) = statement {
                    types.pending.insert(*variable, statement);
                }
            }
        }
        for main in &self.mains {
            types.expr(*main);
        }
        for function in 0..tree.functions.len() as u32 {
            types.function(FnId(function));
        }
        types
    }
}

impl<'a> Types<'a> {
    /// Each top-level name with its type, in the order of the text. A name with versions comes once for each.
    pub fn top_level(&self) -> Vec<(Text, String)> {
        let tree = self.tree;
        let mut lines = Vec::new();
        for (name, meaning) in &self.checker.earlier {
            let functions: Vec<FnId> = match meaning {
                Meaning::Variable(variable) => {
                    lines.extend(self.of_variable(*variable).map(|ty| (tree[*variable].span, name.clone(), ty)));
                    continue;
                }
                Meaning::Callee(callee) => tree.declared_versions(callee).collect(),
                Meaning::Type(id) => tree.constructor(*id).into_iter().collect(),
                Meaning::Module(_) | Meaning::Constant(_) | Meaning::Broken => continue,
            };
            lines.extend(
                functions.into_iter().filter_map(|it| Some((tree[it].site, name.clone(), self.of_function(it)?))),
            );
        }
        lines.sort();
        lines.into_iter().map(|(_, name, ty)| (name, ty)).collect()
    }

    /// The type of the last entry's result.
    pub fn of_result(&self) -> Option<String> {
        self.of_node(*self.checker.mains.last()?)
    }

    /// For an open node, the type of its value in a call of its thunk.
    pub fn of_node(&self, id: NodeId) -> Option<String> {
        self.nodes[id.0 as usize].map(|ty| self.written(ty))
    }

    pub fn of_variable(&self, id: VarId) -> Option<String> {
        match self.tree[id].source {
            VarSource::Function(function) => self.of_function(function),
            VarSource::Set(set) => self.of_function(self.tree[set].versions[0]),
            _ => self.variables[id.0 as usize].map(|ty| self.written(ty)),
        }
    }

    pub fn of_function(&self, id: FnId) -> Option<String> {
        self.functions[id.0 as usize].map(|ty| self.written(ty))
    }

    fn written(&self, ty: TermId) -> String {
        self.terms.written(ty, &self.tree.types)
    }

    /// Infers what a name is defined as, and makes it generic.
    fn definition(&mut self, infer: impl FnOnce(&mut Self) -> TermId) -> TermId {
        self.terms.level += 1;
        let ty = crate::deep(|| infer(self));
        self.terms.level -= 1;
        self.terms.generalize(ty);
        ty
    }

    /// The type of one use of a declared function.
    fn function(&mut self, id: FnId) -> TermId {
        let ty = self.functions[id.0 as usize].unwrap_or_else(|| self.definition(|types| types.function_body(id)));
        self.terms.instantiate(ty)
    }

    fn function_body(&mut self, id: FnId) -> TermId {
        let function = &self.tree[id];
        let mut params = Vec::new();
        for (index, param) in function.params.iter().enumerate() {
            params.push((self.declared_or_unknown(param.annotation.as_ref()), function.signature.need(index)));
        }
        let result = self.declared_or_unknown(function.result.as_ref());
        let ty = self.terms.add(Term::Function(params.clone(), result));
        self.functions[id.0 as usize] = Some(ty);
        let outer = self.returned.take();
        let mut defaults = Vec::new();
        for (param, (ty, need)) in function.params.iter().zip(&params) {
            if let Some(default) = param.default.map(|default| self.expr(default)) {
                // A default tells the type only where the body does not, or would guess an array or a record.
                match self.terms.get(default) {
                    Term::Simple(Kinds::STR | Kinds::DICT) => self.terms.flow(default, *ty),
                    _ => defaults.push((default, *ty)),
                }
            }
            let inside = match need {
                Need::Rest => self.terms.array(*ty),
                Need::Optional if param.default.is_none() => self.terms.optional(*ty),
                _ => *ty,
            };
            self.bind(&param.pattern, inside);
        }
        let value = function.body_node().map(|body| self.expr(body));
        for (default, ty) in defaults {
            self.terms.flow(default, ty);
        }
        for given in value.into_iter().chain(std::mem::replace(&mut self.returned, outer)) {
            self.terms.flow(given, result);
        }
        ty
    }

    fn declared_or_unknown(&mut self, annotation: Option<&Annotation>) -> TermId {
        let Some(annotation) = annotation else { return self.terms.unknown() };
        let Some((params, result)) = &annotation.arrow else { return self.declared(&annotation.ty) };
        crate::deep(|| {
            let params: Vec<TermId> = params.iter().map(|param| self.declared_or_unknown(Some(param))).collect();
            let result = self.declared_or_unknown(Some(result));
            let function = self.terms.function(params, result);
            if annotation.ty == Type::Fn { function } else { self.terms.optional(function) }
        })
    }

    fn declared(&mut self, ty: &Type) -> TermId {
        crate::deep(|| match ty {
            Type::Named(id) => self.terms.add(Term::Named(*id)),
            Type::Array(element, _) => {
                let element = self.declared(element);
                self.terms.array(element)
            }
            Type::Optional(inner) => {
                let inner = self.declared(inner);
                self.terms.optional(inner)
            }
            simple => self.terms.simple(Kinds::of_type(simple)),
        })
    }

    fn bind(&mut self, pattern: &Pattern, ty: TermId) {
        crate::deep(|| match pattern {
            Pattern::Bind(variable) => self.variables[variable.0 as usize] = Some(ty),
            Pattern::Ignore => {}
            Pattern::Array(items, rest, _) => {
                // The elements of a pair need not have one type, so they tell nothing about each other.
                let element = self.terms.element(ty).unwrap_or_else(|| self.terms.simple(Kinds::ANY));
                let array = self.terms.array(element);
                self.terms.flow(ty, array);
                for item in items {
                    self.bind(item, element);
                }
                if let Some(rest) = rest {
                    self.bind(rest, array);
                }
            }
            Pattern::Record(fields, _) => {
                for (name, field) in fields {
                    let ty = self.field(ty, name);
                    self.bind(field, ty);
                }
            }
        });
    }

    fn statement(&mut self, statement: &'a Statement) {
        match statement {
            Statement::Expr(id) => _ = self.expr(*id),
            Statement::Recursive(group) => group.iter().for_each(|(_, function)| _ = self.function(*function)),
            Statement::Let(Pattern::Bind(variable), ..) if self.tree[*variable].global.is_some() => {
                _ = self.variable(*variable)
            }
            Statement::Let(pattern, annotation, value) => self.binding(pattern, annotation.as_deref(), *value),
        }
    }

    fn binding(&mut self, pattern: &Pattern, annotation: Option<&Annotation>, value: NodeId) {
        let ty = self.definition(|types| types.expr(value));
        let ty = if annotation.is_some() { self.declared_or_unknown(annotation) } else { ty };
        self.bind(pattern, ty);
    }

    fn variable(&mut self, id: VarId) -> TermId {
        match self.tree[id].source {
            VarSource::Function(function) => return self.function(function),
            VarSource::Set(set) => return self.callee(&Callee::Set(set)),
            _ => {}
        }
        if let Some(Statement::Let(pattern, annotation, value)) = self.pending.remove(&id) {
            self.binding(pattern, annotation.as_deref(), *value);
        }
        match self.variables[id.0 as usize] {
            // What the uses of a value tell, such as its fields, must reach the type itself and not a copy.
            Some(ty) if !self.terms.is_generic(ty) => ty,
            Some(ty) if self.tree[id].global.is_some() || matches!(self.tree[id].source, VarSource::Value(_)) => {
                self.terms.instantiate(ty)
            }
            Some(ty) => ty,
            None => self.terms.unknown(),
        }
    }

    fn expr(&mut self, id: NodeId) -> TermId {
        let node = &self.tree[id];
        let ty = crate::deep(|| match &node.kind {
            NodeKind::Constant(Constant::Array(_) | Constant::Record(_)) => self.terms.simple(Kinds::ANY),
            NodeKind::Constant(constant) => self.terms.simple(TypeSet::of_constant(constant).kinds()),
            NodeKind::Variable(variable) => self.variable(*variable),
            NodeKind::Callee(callee) => self.callee(callee),
            NodeKind::Lambda(function) => self.function_body(*function),
            NodeKind::Placeholder(placeholder) => self.placeholder(*placeholder, id),
            NodeKind::Operation(operation, operands) => self.operation(id, operation, operands),
            NodeKind::Logic(op, left, right) => self.logic(id, *op, [*left, *right]),
            NodeKind::If([condition, then, otherwise]) => {
                let (condition, bool) = (self.expr(*condition), self.terms.simple(Kinds::BOOL));
                self.terms.flow(condition, bool);
                let (then, otherwise) = (self.expr(*then), self.expr(*otherwise));
                self.terms.join(then, otherwise)
            }
            NodeKind::Call(call) => self.call(id, call),
            NodeKind::Block(statements, value) => {
                for statement in statements {
                    self.statement(statement);
                }
                self.expr(*value)
            }
            NodeKind::Return(value) => {
                let value = self.expr(*value);
                self.returned = Some(self.returned.map_or(value, |earlier| self.terms.join(earlier, value)));
                self.terms.unknown()
            }
            NodeKind::Seal(thunk) => self.thunk(thunk),
            NodeKind::Fork(callable) => {
                let callable = self.expr(*callable);
                self.beside_open(callable)
            }
            NodeKind::Pipeline(..) | NodeKind::Section(_) | NodeKind::Outer(_) | NodeKind::Error => {
                self.terms.unknown()
            }
        });
        self.nodes[id.0 as usize] = Some(ty);
        ty
    }

    fn thunk(&mut self, thunk: &'a SealedThunk) -> TermId {
        let params = (0..=thunk.count).map(|_| self.terms.unknown()).collect();
        let outer = self.thunk.replace((thunk, params));
        for (variable, placeholder) in &thunk.variables {
            self.variables[variable.0 as usize] = Some(self.placeholder(*placeholder, thunk.body));
        }
        let result = self.expr(thunk.body);
        let params = std::mem::replace(&mut self.thunk, outer).map(|(_, params)| params).unwrap_or_default();
        let mut params: Vec<_> = params.into_iter().map(|ty| (ty, Need::Required)).collect();
        if let Some((further, _)) = params.pop()
            && thunk.rest
        {
            params.push((further, Need::Rest));
        }
        self.terms.add(Term::Function(params, result))
    }

    fn placeholder(&mut self, placeholder: Placeholder, id: NodeId) -> TermId {
        let Some((thunk, params)) = &self.thunk else { return self.terms.unknown() };
        match thunk.parameter_of(placeholder, self.tree[id].span).and_then(|index| params.get(index)) {
            Some(ty) => *ty,
            None => self.terms.array(params[params.len() - 1]),
        }
    }

    /// What a value stands for beside an open operand: a function stands for its call on the thunk's arguments.
    fn beside_open(&mut self, ty: TermId) -> TermId {
        let (Term::Function(wanted, result), Some((_, params))) = (self.terms.get(ty), &mut self.thunk) else {
            return ty;
        };
        for (index, wanted) in side_params(wanted) {
            if index + 1 == params.len() {
                params.insert(index, self.terms.unknown());
            }
            self.terms.flow(params[index], wanted);
        }
        result
    }
}
