"""The page's sizes and style, for a projector of 1024 x 768 or 1280 x 720 pixels."""

PLOTS_WIDTH, CONTROLS_WIDTH = 290, 350  # pixels

_CSS = f"""
[data-answer], [data-ending] {{ position: fixed; left: {PLOTS_WIDTH + 14}px; z-index: 99;
  right: {CONTROLS_WIDTH + 14}px; overflow-wrap: anywhere; color: #1d2530 }}
[data-answer] {{ bottom: 10px; font-size: 20px; line-height: 1.25; pointer-events: none;
  text-shadow: 0 0 6px #fff, 0 0 6px #fff }}
[data-ending] {{ top: 70px; max-height: 80vh; overflow-y: auto; padding: 0 18px; font-size: 18px;
  background: #fff; border: 2px solid #0072b2; border-radius: 10px; pointer-events: auto }}
[data-ending] p {{ margin: 8px 0 }}
div:has([data-ending]) {{ opacity: 1 !important }} /* viser fades a page without its server. */
body:has([data-ending]) .mantine-Notifications-root {{ display: none }}
[data-cards] {{ padding: 0 10px; font-size: 17px; line-height: 1.25; overflow-wrap: anywhere }}
[data-robot], [data-slots] {{ padding: 4px 0; border-top: 1px solid #d5dae1 }}
[data-robot] > b {{ font-size: 22px }}
[data-name=sequence] {{ height: 28px !important }}
[data-many] [data-sequence] {{ display: none }}
[data-link] {{ color: #d22d2d; font-weight: 600 }}
[data-warning] {{ padding: 2px 6px; background: #ffe9b0; font-size: 15px }}
[data-plot] {{ margin: -3px 10px; font-size: 16px; font-weight: 600; line-height: 1.1 }}
.mantine-Button-root {{ padding: 0 4px !important }}
.mantine-Button-label, .mantine-Text-root, .mantine-Input-input {{ font-size: 15px !important }}
"""
# viser sends a box's number at each key. This holds the keys back until Enter, or until the box is
# left, and then types the whole value at once. An empty box means 0.
_WHOLE_VALUES = """let typed = null;
const write = Object.getOwnPropertyDescriptor(HTMLInputElement.prototype, 'value').set;
const send = ({target, key}) => {
  if (typed === null || target.type !== 'text' || (key && key !== 'Enter')) return;
  const text = typed.trim().replace(',', '.') || '0';
  typed = null;
  write.call(target, text);
  target.dispatchEvent(new Event('input', {bubbles: true}));
};
for (const kind of ['input', 'change']) window.addEventListener(kind, event => {
  if (!event.isTrusted || event.target.type !== 'text') return;
  event.stopPropagation();
  if (kind === 'input') typed = event.target.value;
}, true);
for (const kind of ['keydown', 'focusout']) window.addEventListener(kind, send, true)"""
# A script element would not run in viser's HTML, but a handler does.
STYLE = f'<style onload="{_WHOLE_VALUES}">{_CSS}</style>'
