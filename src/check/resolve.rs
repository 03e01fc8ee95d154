//! Syntax to nodes: names are bound, and forms that differ only in spelling become one.
//!
//! A node is added after its parts, so later passes can go up the tree by going along the arena.

use super::declare::Declared;
use super::modules::{File, Meaning, ModuleItem};
use super::scope::Resolver;
use super::{
    Call, CallArgument, CallForm, Callee, Checker, Definition, FnBody, FnDecl, FnId, NodeId, NodeKind, Operation,
    Passing, Pattern, PipelineStage, Statement, VarId, VarSource,
};
use crate::code::{Builtin, Constant, Entry, Placeholder, SplicePart, UnaryOp};
use crate::diagnostic::{Diagnostic, ErrorKind};
use crate::source::{Sources, Span};
use crate::syntax::{
    self, ArgumentKind, ExprId, ExprKind, Name, Operator, Piece, StatementKind, TickArguments, TypeExpr,
};

impl Checker {
    /// One block that runs all the files. The last is the entry, whose names later entries see.
    pub(super) fn resolve(&mut self, files: &[File], declared: &[Declared], sources: &mut Sources) -> NodeId {
        let mut statements = Vec::new();
        for (file, declared) in files.iter().zip(declared) {
            Resolver::new(self, sources, &file.tree, file.module).top_level(declared, &mut statements);
        }
        let entry = files.last().expect("the entry is always loaded");
        self.earlier.extend(self.modules[entry.module.0].meanings.clone());
        self.finish_block(statements, &entry.tree.statements, entry.tree.file.whole())
    }

    fn finish_block(&mut self, mut statements: Vec<Statement>, written: &[syntax::Statement], span: Span) -> NodeId {
        let has_value =
            written.last().is_some_and(|it| matches!(it.kind, StatementKind::Expr(_) | StatementKind::Return(_)));
        let last = if has_value { statements.pop() } else { None };
        let value = match last {
            Some(Statement::Expr(value)) => value,
            _ => self.tree.add(NodeKind::Constant(Constant::None), span),
        };
        self.tree.add(NodeKind::Block(statements, value), span)
    }
}

impl Resolver<'_> {
    fn top_level(&mut self, declared: &Declared, out: &mut Vec<Statement>) {
        let global = |item: &ModuleItem| if let ModuleItem::Global(variable) = item { Some(*variable) } else { None };
        self.later = declared.iter().flatten().filter_map(global).collect();
        for (statement, items) in self.syntax.statements.iter().zip(declared) {
            match (&statement.kind, &items[..]) {
                (StatementKind::Let { pattern, ty, value }, _) => {
                    let mut globals = items.iter().filter_map(global);
                    let pattern = pattern.map(&mut |_| globals.next().expect("each name of the pattern was declared"));
                    out.push(self.binding(ty, *value, |_| pattern));
                    for variable in items.iter().filter_map(global) {
                        self.later.remove(&variable);
                    }
                }
                (StatementKind::Function { function, .. }, &[ModuleItem::Function(id)]) => {
                    self.function_body(id, &self.syntax[*function]);
                }
                (StatementKind::Type { name, fields: Some(fields), .. }, &[ModuleItem::Type(id)]) => {
                    let Some(constructor) = self.checker.tree.constructor(id) else { continue };
                    self.inside(constructor, fields, |resolver| {
                        let mut values = Vec::new();
                        for field in fields {
                            field.pattern.for_each_name(|name| values.push(resolver.named(&name.text, name.span)));
                        }
                        resolver.add(NodeKind::Operation(Operation::Object(id), values), name.span)
                    });
                }
                _ => out.extend(self.simple_statement(statement)),
            }
        }
    }

    fn block(&mut self, written: &[syntax::Statement], span: Span) -> NodeId {
        let is_function = |statement: &syntax::Statement| matches!(statement.kind, StatementKind::Function { .. });
        let mut statements = Vec::new();
        self.scoped(|resolver| {
            for run in written.chunk_by(|a, b| is_function(a) && is_function(b)) {
                match &run[0].kind {
                    StatementKind::Function { .. } => resolver.local_functions(run, &mut statements),
                    StatementKind::Let { pattern, ty, value } => {
                        let bind = |it: &mut Self| it.pattern(pattern, VarSource::Other, it.next_variable());
                        statements.push(resolver.binding(ty, *value, bind));
                    }
                    _ => statements.extend(resolver.simple_statement(&run[0])),
                }
            }
        });
        self.checker.finish_block(statements, written, span)
    }

    fn simple_statement(&mut self, statement: &syntax::Statement) -> Option<Statement> {
        let node = match statement.kind {
            StatementKind::Expr(value) => self.expr(value),
            StatementKind::Return(value) => {
                if let Some(function) = self.function {
                    self.checker.tree[function].has_return = true;
                } else {
                    let error = Diagnostic::error(ErrorKind::Syntax, "`return` stands outside a function");
                    self.checker.report(error.at(statement.span).note("a program's result is its last expression"));
                }
                let value = self.expr_or_none(value, statement.span);
                self.add(NodeKind::Return(value), statement.span)
            }
            _ => return None,
        };
        Some(Statement::Expr(node))
    }

    /// A `let`. Its value does not see the names that `bind` then declares.
    fn binding(&mut self, ty: &Option<TypeExpr>, value: ExprId, bind: impl FnOnce(&mut Self) -> Pattern) -> Statement {
        let value = self.expr(value);
        let annotation = ty.as_ref().map(|ty| Box::new(self.annotation(ty)));
        let pattern = bind(self);
        if let Pattern::Bind(variable) = pattern {
            self.checker.tree[variable].source = VarSource::Value(value);
        }
        Statement::Let(pattern, annotation, value)
    }

    /// Declares the names of a pattern as locals, together with the variables from `first_sibling` on.
    fn pattern(&mut self, written: &syntax::Pattern, source: VarSource, first_sibling: VarId) -> Pattern {
        written.map(&mut |name| self.bind(&name.text, name.span, source, &(first_sibling..)))
    }

    /// Resolves consecutive `fn` statements. A function that names itself or a later one starts a recursive group.
    fn local_functions(&mut self, run: &[syntax::Statement], out: &mut Vec<Statement>) {
        let siblings = self.next_variable()..;
        let mut members = Vec::new();
        for statement in run {
            let StatementKind::Function { name, function } = &statement.kind else { continue };
            if crate::code::BinaryOp::ALL.iter().any(|op| op.symbol() == &*name.text) {
                let error = Diagnostic::error(ErrorKind::Syntax, "a built-in operator is extended at the top level");
                self.checker.report(error.at(name.span));
            }
            let id = self.checker.tree.add_function(FnDecl { name: Some(name.text.clone()), ..FnDecl::default() });
            self.header(id, &self.syntax[*function], name.span);
            members.push((self.bind(&name.text, name.span, VarSource::Function(id), &siblings), id, *function));
        }
        let end = self.next_variable();
        let (mut group, mut tied_to) = (Vec::new(), None);
        for (variable, id, written) in members {
            let (first_node, first_own) = (self.checker.tree.nodes.len(), self.next_variable());
            self.function_body(id, &self.syntax[written]);
            let tree = &mut self.checker.tree;
            let borrowed = tree.nodes[first_node..].iter().filter_map(|node| match node.kind {
                NodeKind::Variable(other) => (other < first_own && tree[other].is_in_frame()).then_some(other),
                _ => None,
            });
            let borrowed: Vec<VarId> = borrowed.collect();
            tied_to = borrowed.iter().copied().filter(|other| (variable..end).contains(other)).max().max(tied_to);
            if tree[id].has_self && borrowed.iter().all(|other| *other == variable) {
                // The versions of a set capture nothing, so only such a function can be one.
                tree[id].def = Some(tree.add_def(Definition::TopLevel(id)));
                let name = tree[variable].name.clone();
                if let Callee::Set(set) = self.checker.join(&name, vec![id]) {
                    self.checker.tree[variable].source = VarSource::Set(set);
                }
            } else if tied_to < Some(variable) {
                let value = tree.add(NodeKind::Lambda(id), tree[id].span);
                out.push(Statement::Let(Pattern::Bind(variable), None, value));
            } else {
                tree[id].def = Some(tree.add_def(Definition::Local(id)));
                group.push((variable, id));
            }
            if tied_to == Some(variable) && !group.is_empty() {
                out.push(Statement::Recursive(std::mem::take(&mut group)));
            }
        }
    }

    pub(super) fn function_body(&mut self, id: FnId, written: &syntax::FunctionDef) {
        self.inside(id, &written.params, |resolver| resolver.expr(written.body));
    }

    /// Binds a function's parameters, and gives it the body that `body` makes.
    fn inside(&mut self, id: FnId, params: &[syntax::ParamDef], body: impl FnOnce(&mut Self) -> NodeId) {
        let outer = self.function.replace(id);
        self.scoped(|resolver| {
            let first = resolver.next_variable();
            for (index, param) in params.iter().enumerate() {
                let default = param.default.map(|default| resolver.expr(default));
                let source = if param.name().is_some() { VarSource::Parameter(id, index) } else { VarSource::Other };
                let pattern = resolver.pattern(&param.pattern, source, first);
                let resolved = &mut resolver.checker.tree[id].params[index];
                resolved.pattern = pattern;
                resolved.default = default;
            }
            resolver.checker.tree[id].body = FnBody::Expr(body(resolver));
        });
        self.function = outer;
    }

    fn add(&mut self, kind: NodeKind, span: Span) -> NodeId {
        self.checker.tree.add(kind, span)
    }

    fn named(&mut self, name: &str, span: Span) -> NodeId {
        let kind = self.name(name, span);
        self.add(kind, span)
    }

    fn expr_or_none(&mut self, id: Option<ExprId>, span: Span) -> NodeId {
        match id {
            Some(id) => self.expr(id),
            None => self.add(NodeKind::Constant(Constant::None), span),
        }
    }

    pub(super) fn expr(&mut self, id: ExprId) -> NodeId {
        crate::deep(|| {
            let syntax::Expr { kind, span } = &self.syntax[self.syntax.bare(id)];
            if let ExprKind::Block(statements) = kind {
                return self.block(statements, *span);
            }
            let (kind, site) = (self.kind(kind, *span), self.site(kind, *span));
            let node = self.add(kind, *span);
            self.checker.tree[node].site = site;
            node
        })
    }

    fn site(&self, written: &ExprKind, span: Span) -> Span {
        let after = |operand: ExprId| {
            let rest = self.syntax.text(Span { start: self.syntax[operand].span.end, end: span.end });
            Span { start: span.end - rest.trim_start().len() as u32, end: span.end }
        };
        match written {
            ExprKind::Binary { op_span, .. } => *op_span,
            ExprKind::Unary { .. } => Span { start: span.start, end: span.start + 1 },
            ExprKind::Index { container: operand, .. } | ExprKind::Field { record: operand, .. } => after(*operand),
            ExprKind::Tick { subject: Some(subject), .. } => after(*subject),
            ExprKind::If { condition, .. } => self.syntax[*condition].span,
            _ => span,
        }
    }

    fn kind(&mut self, written: &ExprKind, span: Span) -> NodeKind {
        match written {
            ExprKind::Literal(value) => NodeKind::Constant(value.clone()),
            ExprKind::Name(name) => self.name(name, span),
            ExprKind::Variable(name) => self.name(&format!("?{name}"), span),
            ExprKind::Placeholder(single @ (Placeholder::Next | Placeholder::Numbered(_))) => {
                NodeKind::Placeholder(*single)
            }
            ExprKind::Outer(index) => NodeKind::Outer(*index),
            ExprKind::Placeholder(_) => {
                let text = self.syntax.text(span);
                let message = format!("`{text}` stands only as a whole argument of a call or element of an array");
                let error = Diagnostic::error(ErrorKind::Placeholder, message).at(span);
                self.checker.report(error.help(format!("`[{text}]` is an array of those arguments")));
                NodeKind::Error
            }
            ExprKind::Operator(Operator::User(symbol)) => self.name(symbol, span),
            ExprKind::Operator(operator) => {
                NodeKind::Callee(Callee::Operator(operator.clone(), self.extensions(operator.symbol())))
            }
            ExprKind::Interpolation(pieces) => {
                let pieces = pieces.iter().map(|piece| match piece {
                    Piece::Text(text) => self.add(NodeKind::Constant(Constant::Str(text.clone())), span),
                    Piece::Expr(inner) => self.expr(*inner),
                });
                NodeKind::Operation(Operation::Interpolate, pieces.collect())
            }
            ExprKind::Array(elements) => self.array(elements),
            ExprKind::Record(entries) => self.record(entries),
            ExprKind::Unary { op, operand } => match (op, &self.syntax[*operand].kind) {
                // The lexer has read the digits of the least int as that int, so negating them must wrap.
                (UnaryOp::Neg, ExprKind::Literal(Constant::Int(value))) => {
                    NodeKind::Constant(Constant::Int(value.wrapping_neg()))
                }
                (UnaryOp::Neg, ExprKind::Literal(Constant::Float(value))) => {
                    NodeKind::Constant(Constant::Float(-value))
                }
                _ => NodeKind::Operation(Operation::Unary(*op), vec![self.expr(*operand)]),
            },
            ExprKind::Binary { op, op_span, left, right } => self.binary(op, *op_span, *left, *right),
            ExprKind::Pipeline { head, stages } => self.pipeline(*head, stages),
            ExprKind::Tick { subject, callee, arguments } => self.tick(*subject, *callee, arguments, span),
            ExprKind::Section(body) => NodeKind::Section(self.expr(*body)),
            ExprKind::Call { callee, arguments } => {
                let mut list = Vec::new();
                self.arguments(arguments, &mut list);
                let grouped = self.syntax.bare(*callee) != *callee;
                NodeKind::Call(Call { grouped, ..Call::new(self.expr(*callee), list, CallForm::Plain) })
            }
            ExprKind::Index { container, index } => {
                NodeKind::Operation(Operation::Index, vec![self.expr(*container), self.expr(*index)])
            }
            ExprKind::Field { record, name, optional: true } => {
                let operands =
                    [self.expr(*record), self.add(NodeKind::Constant(Constant::Str(name.text.clone())), name.span)];
                self.call_of_builtin(Builtin::from_symbol("?.").expect("it has a row"), name.span, operands)
            }
            ExprKind::Field { record, name, .. } => self
                .module_member(*record, name)
                .unwrap_or_else(|| NodeKind::Operation(Operation::Field(name.text.clone()), vec![self.expr(*record)])),
            ExprKind::If { condition, then, otherwise } => {
                NodeKind::If([self.expr(*condition), self.expr(*then), self.expr_or_none(*otherwise, span)])
            }
            ExprKind::Function(function) => {
                let id = self.checker.tree.add_function(FnDecl::default());
                self.header(id, &self.syntax[*function], span);
                self.function_body(id, &self.syntax[*function]);
                NodeKind::Lambda(id)
            }
            ExprKind::Paren(_) | ExprKind::Block(_) => unreachable!("`expr` takes these apart"),
        }
    }

    /// `m.name`, if `m` is a module.
    fn module_member(&mut self, module: ExprId, name: &Name) -> Option<NodeKind> {
        let ExprKind::Name(alias) = &self.syntax[module].kind else { return None };
        let Meaning::Module(module) = self.lookup(alias)? else { return None };
        let Some(meaning) = self.checker.exported_meaning(module, &name.text) else {
            self.checker.report_unexported(module, alias, name);
            return Some(NodeKind::Error);
        };
        Some(self.value_of(meaning, &name.text, name.span))
    }

    fn binary(&mut self, op: &Operator, op_span: Span, left: ExprId, right: ExprId) -> NodeKind {
        let operands = [self.expr(left), self.expr(right)];
        let operation = match op {
            Operator::Binary(op) => Operation::Binary(*op, self.extensions(op.symbol())),
            Operator::Logic(op) => return NodeKind::Logic(*op, operands[0], operands[1]),
            Operator::Mask(builtin) => return self.call_of_builtin(*builtin, op_span, operands),
            Operator::Then => Operation::Then,
            Operator::After => Operation::After,
            Operator::User(symbol) => {
                let arguments = operands.map(|value| self.checker.tree.argument(value, Passing::Positional));
                return NodeKind::Call(Call::new(self.named(symbol, op_span), arguments.into(), CallForm::Infix));
            }
        };
        NodeKind::Operation(operation, operands.into())
    }

    /// An operator that is a builtin, whose symbol stands at `span`.
    fn call_of_builtin(&mut self, builtin: Builtin, span: Span, operands: [NodeId; 2]) -> NodeKind {
        let arguments = operands.map(|value| self.checker.tree.argument(value, Passing::Positional));
        let callee = self.add(NodeKind::Callee(Callee::Builtin(builtin)), span);
        NodeKind::Call(Call::new(callee, arguments.into(), CallForm::Operator))
    }

    fn array(&mut self, written: &[syntax::ElementSyntax]) -> NodeKind {
        let mut items = Vec::new();
        for element in written {
            self.item(element.value, if element.spread { Passing::Spread } else { Passing::Positional }, &mut items);
        }
        let element =
            |item: &CallArgument| if item.passing == Passing::Spread { SplicePart::Spread } else { SplicePart::One };
        let operands = items.iter().map(|item| item.value).collect();
        NodeKind::Operation(Operation::Array(items.iter().map(element).collect()), operands)
    }

    /// An argument or element, which may be a placeholder that stands for several.
    fn item(&mut self, id: ExprId, passing: Passing, out: &mut Vec<CallArgument>) {
        let span = self.syntax[id].span;
        let (placeholders, passing) = match (&self.syntax[self.syntax.bare(id)].kind, passing) {
            (ExprKind::Placeholder(Placeholder::Range(from, to)), Passing::Positional) => {
                ((*from..*to).map(Placeholder::Numbered).collect(), Passing::Ranged)
            }
            (ExprKind::Placeholder(rest @ (Placeholder::From(_) | Placeholder::Rest)), Passing::Positional) => {
                (vec![*rest], Passing::Spread)
            }
            (_, passing) => return out.push(CallArgument { value: self.expr(id), passing, span }),
        };
        for placeholder in placeholders {
            let value = self.add(NodeKind::Placeholder(placeholder), span);
            out.push(CallArgument { value, passing: passing.clone(), span });
        }
    }

    fn record(&mut self, written: &[syntax::EntrySyntax]) -> NodeKind {
        let (mut entries, mut operands) = (Vec::new(), Vec::new());
        for entry in written {
            let (entry, key, value) = match entry {
                syntax::EntrySyntax::Keyed(key, value) => (Entry::Key(key.text.clone()), None, value),
                syntax::EntrySyntax::Pun(value) => {
                    (Entry::Key(self.syntax.text(self.syntax[*value].span).into()), None, value)
                }
                syntax::EntrySyntax::Computed(key, value) => (Entry::Computed, Some(key), value),
                syntax::EntrySyntax::Spread(value) => (Entry::Spread, None, value),
            };
            entries.push(entry);
            operands.extend(key.into_iter().chain([value]).map(|id| self.expr(*id)));
        }
        NodeKind::Operation(Operation::Record(entries), operands)
    }

    fn arguments(&mut self, written: &syntax::Arguments, out: &mut Vec<CallArgument>) {
        if let Some(block) = written.block {
            self.item(block, Passing::Positional, out);
        }
        for argument in &written.list {
            match &argument.kind {
                ArgumentKind::Positional => self.item(argument.value, Passing::Positional, out),
                ArgumentKind::Spread => self.item(argument.value, Passing::Spread, out),
                ArgumentKind::Named(name) => {
                    let (value, passing) = (self.expr(argument.value), Passing::Named(name.text.clone()));
                    out.push(CallArgument { value, passing, span: argument.span });
                }
            }
        }
    }

    fn tick(&mut self, subject: Option<ExprId>, callee: ExprId, written: &TickArguments, span: Span) -> NodeKind {
        let subject = match subject {
            Some(subject) => self.expr(subject),
            None => self.add(NodeKind::Placeholder(Placeholder::Next), Span { start: span.start, end: span.start }),
        };
        let mut arguments = vec![self.checker.tree.argument(subject, Passing::Subject)];
        match written {
            TickArguments::None => {}
            TickArguments::Bare(argument) => self.item(*argument, Passing::Positional, &mut arguments),
            TickArguments::Listed(listed) => self.arguments(listed, &mut arguments),
        }
        let callee = match &self.syntax[callee] {
            syntax::Expr { kind: ExprKind::Field { record, name, .. }, span } => {
                let member = self.module_member(*record, name).unwrap_or_else(|| {
                    let first = self.syntax.text(self.syntax[*record].span);
                    let message = format!("a tick calls a name or a module's member, and `{first}` is not a module");
                    let help = format!("for a field of the result, write `'{first}().{}`", name.text);
                    self.checker.report(Diagnostic::error(ErrorKind::Syntax, message).at(*span).help(help));
                    NodeKind::Error
                });
                self.add(member, *span)
            }
            _ => self.expr(callee),
        };
        NodeKind::Call(Call::new(callee, arguments, CallForm::Tick))
    }

    fn pipeline(&mut self, head: ExprId, written: &[syntax::PipeSyntax]) -> NodeKind {
        let head = self.expr(head);
        let mut stages = Vec::new();
        self.scoped(|resolver| {
            for stage in written {
                let value = resolver.expr(stage.value);
                if let NodeKind::Call(call @ Call { form: CallForm::Plain, .. }) =
                    &mut resolver.checker.tree[value].kind
                {
                    call.form = CallForm::Stage;
                }
                let alone = resolver.next_variable()..;
                let name = stage.name.as_ref().map(|it| resolver.bind(&it.text, it.span, VarSource::Other, &alone));
                stages.push(PipelineStage { value, name });
            }
        });
        NodeKind::Pipeline(head, stages)
    }
}
