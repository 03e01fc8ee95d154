//! The layout of expressions. A chain of any length is one flat group, which breaks before each operator, stage or
//! tick.

use super::printer::{Gap, SourcePrinter};
use crate::code::Constant;
use crate::syntax::{Arguments, EntrySyntax, ExprId, ExprKind, PipeSyntax, Precedence, TickArguments, TokenKind};

impl SourcePrinter<'_> {
    pub(super) fn expression(&mut self, id: ExprId) {
        let tree = self.tree;
        crate::deep(|| match &tree[id].kind {
            ExprKind::Literal(_) | ExprKind::Name(_) | ExprKind::Placeholder(_) | ExprKind::Outer(_) => self.token(),
            ExprKind::Interpolation(_) => self.verbatim(tree[id].span),
            ExprKind::Operator(_) | ExprKind::Variable(_) => self.words(tree[id].span.end, Gap::Space),
            ExprKind::Paren(inner) => self.enclosed(*inner),
            ExprKind::Array(elements) => {
                let are_numbers = elements.iter().all(|element| self.is_number(element.value));
                let between = if are_numbers { Gap::Fill } else { Gap::Line };
                self.list(elements, Gap::Soft, between, |printer, element| printer.introduced(element.value));
            }
            ExprKind::Record(entries) => self.list(entries, Gap::Soft, Gap::Line, Self::entry),
            ExprKind::Unary { operand, .. } => {
                self.token();
                self.expression(*operand);
            }
            ExprKind::Binary { op, .. } => self.operators(id, op.precedence()),
            ExprKind::Pipeline { head, stages } => self.pipeline(*head, stages),
            ExprKind::Section(ticks) => self.expression(*ticks),
            ExprKind::Tick { .. } | ExprKind::Call { .. } | ExprKind::Index { .. } | ExprKind::Field { .. } => {
                self.postfixes(id);
            }
            ExprKind::If { .. } => self.group(|printer| printer.conditional(id)),
            ExprKind::Block(statements) => self.group(|printer| {
                printer.token();
                if statements.is_empty() {
                    // `{}` would be a record.
                    printer.text(";");
                }
                printer.block_rest(statements);
            }),
            ExprKind::Function(function) => self.function(&tree[*function]),
        });
    }

    /// One expression in the brackets that come next.
    fn enclosed(&mut self, inner: ExprId) {
        self.token();
        if !self.has_comment() {
            self.expression(inner);
            return self.token();
        }
        self.indented(|printer| {
            printer.gap(Gap::Soft);
            printer.expression(inner);
            printer.comments(Gap::Soft);
        });
        self.hard_line();
        self.token();
    }

    fn entry(&mut self, entry: &EntrySyntax) {
        let (EntrySyntax::Keyed(_, value)
        | EntrySyntax::Computed(_, value)
        | EntrySyntax::Pun(value)
        | EntrySyntax::Spread(value)) = *entry;
        if let EntrySyntax::Computed(key, _) = *entry {
            if self.is_at(&TokenKind::OpenBracket) { self.enclosed(key) } else { self.expression(key) }
        }
        self.introduced(value);
    }

    /// A chain of operators of one precedence.
    fn operators(&mut self, id: ExprId, precedence: Precedence) {
        let (mut pending, mut operands) = (vec![id], Vec::new());
        while let Some(id) = pending.pop() {
            match &self.tree[id].kind {
                ExprKind::Binary { op, left, right, .. } if op.precedence() == precedence => {
                    pending.extend([*right, *left]);
                }
                _ => operands.push(id),
            }
        }
        self.group(|printer| {
            printer.expression(operands[0]);
            printer.hanging(|printer| {
                for operand in &operands[1..] {
                    printer.infix(Gap::Line, *operand);
                }
            });
        });
    }

    /// The operator that comes next, and its right side. A comment between the two moves before the operator.
    fn infix(&mut self, gap: Gap, right: ExprId) {
        let operator = self.take();
        self.gap(gap);
        self.text(operator);
        self.text(" ");
        self.expression(right);
    }

    fn pipeline(&mut self, head: ExprId, stages: &[PipeSyntax]) {
        let print = |printer: &mut Self, gap| {
            for stage in stages {
                printer.infix(gap, stage.value);
                if stage.name.is_some() {
                    printer.spaced(Self::token);
                    printer.spaced(Self::token);
                }
            }
        };
        self.group(|printer| {
            printer.expression(head);
            let has_comment = printer.has_comment_before(printer.ahead(1).span.start);
            if stages.len() == 1 && printer.is_short(head) && !has_comment {
                print(printer, Gap::Space);
            } else {
                printer.hanging(|printer| print(printer, Gap::Line));
            }
        });
    }

    /// An operand with its calls, indexes, fields and ticks.
    fn postfixes(&mut self, id: ExprId) {
        let tree = self.tree;
        let (mut links, mut head) = (Vec::new(), Some(id));
        while let Some(id) = head {
            head = match tree[id].kind {
                ExprKind::Tick { subject, .. } => subject,
                ExprKind::Call { callee: inner, .. }
                | ExprKind::Index { container: inner, .. }
                | ExprKind::Field { record: inner, .. } => Some(inner),
                _ => break,
            };
            links.push(id);
        }
        links.reverse();
        // The first tick of a section stands where a subject would.
        let is_tick = |link: &ExprId| matches!(tree[*link].kind, ExprKind::Tick { subject: Some(_), .. });
        let (subject, ticks) = links.split_at(links.iter().position(is_tick).unwrap_or(links.len()));
        let print = |printer: &mut Self, links: &[ExprId], gap| {
            for link in links {
                if is_tick(link) {
                    printer.gap(gap);
                }
                printer.postfix(*link);
            }
        };
        self.group(|printer| {
            if let Some(head) = head {
                printer.expression(head);
            }
            print(printer, subject, Gap::Space);
            let is_short = subject.last().copied().or(head).is_some_and(|subject| printer.is_short(subject));
            if ticks.is_empty() || (ticks.len() == 1 && is_short && !printer.has_comment()) {
                print(printer, ticks, Gap::Space);
            } else {
                printer.hanging(|printer| print(printer, ticks, Gap::Line));
            }
        });
    }

    fn postfix(&mut self, link: ExprId) {
        let tree = self.tree;
        match &tree[link].kind {
            ExprKind::Call { arguments, .. } => self.arguments(arguments),
            ExprKind::Index { index, .. } => self.enclosed(*index),
            ExprKind::Tick { callee, arguments, .. } => {
                self.token();
                self.words(tree[*callee].span.end, Gap::Space);
                match arguments {
                    TickArguments::None => {}
                    TickArguments::Bare(argument) => self.spaced(|printer| printer.expression(*argument)),
                    TickArguments::Listed(arguments) => self.arguments(arguments),
                }
            }
            _ => self.words(tree[link].span.end, Gap::Space),
        }
    }

    fn arguments(&mut self, arguments: &Arguments) {
        match arguments.list.split_last() {
            // A last argument that can break by itself stays beside the others: `map(xs, x -> {` … `})`.
            Some((last, others))
                if (self.opens_wide(last.value) || matches!(self.tree[last.value].kind, ExprKind::Function(_)))
                    && others.len() <= 3
                    && others.iter().all(|argument| self.is_short(argument.value))
                    && !self.has_comment_before(self.tree[last.value].span.start) =>
            {
                self.token();
                for argument in others {
                    self.introduced(argument.value);
                    self.token();
                    self.gap(Gap::Space);
                }
                self.introduced(last.value);
                self.skip_all(&TokenKind::Comma);
                self.token();
            }
            _ => self.list(&arguments.list, Gap::Soft, Gap::Line, |printer, it| printer.introduced(it.value)),
        }
        if let Some(block) = arguments.block {
            self.spaced(|printer| printer.group(|printer| printer.block(block)));
        }
    }

    fn conditional(&mut self, mut id: ExprId) {
        while let ExprKind::If { condition, then, otherwise } = self.tree[id].kind {
            self.introduced(condition);
            self.gap(Gap::Space);
            self.block(then);
            let Some(otherwise) = otherwise else { return };
            self.gap(Gap::Space);
            self.token();
            self.gap(Gap::Space);
            id = otherwise;
        }
        self.block(id);
    }

    /// Whether the expression starts with a bracket that can end its line, perhaps after parameters.
    pub(super) fn opens_wide(&self, id: ExprId) -> bool {
        let body = match self.tree[id].kind {
            ExprKind::Function(function) => self.tree[function].body,
            _ => id,
        };
        match &self.tree[body].kind {
            ExprKind::Array(elements) => !elements.is_empty(),
            ExprKind::Record(entries) => !entries.is_empty(),
            ExprKind::Block(_) => true,
            _ => false,
        }
    }

    /// Whether the expression is so short that a line of its own would be wasted on it.
    fn is_short(&self, id: ExprId) -> bool {
        const MOST: usize = 24;
        match &self.tree[id].kind {
            ExprKind::Literal(_) | ExprKind::Name(_) | ExprKind::Placeholder(_) | ExprKind::Outer(_) => {
                self.tree.text(self.tree[id].span).len() <= MOST
            }
            ExprKind::Field { record, .. } => {
                matches!(self.tree[*record].kind, ExprKind::Name(_) | ExprKind::Placeholder(_) | ExprKind::Outer(_))
            }
            ExprKind::Array(elements) => elements.is_empty(),
            ExprKind::Record(entries) => entries.is_empty(),
            _ => false,
        }
    }

    fn is_number(&self, id: ExprId) -> bool {
        let unsigned = if let ExprKind::Unary { operand, .. } = self.tree[id].kind { operand } else { id };
        matches!(self.tree[unsigned].kind, ExprKind::Literal(Constant::Int(_) | Constant::Float(_)))
    }
}
