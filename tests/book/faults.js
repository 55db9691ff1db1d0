// Returns a line for each thing on the page that a reader should not see.
async () => {
  await window.MathJax?.startup?.promise;
  const article = document.querySelector("article.bd-article");
  const all = (selector) => [...article.querySelectorAll(selector)];
  const found = [];
  const report = (kind, elements) => {
    for (const element of elements) {
      found.push(`${kind}: ${(element.textContent || element.outerHTML).slice(0, 150)}`);
    }
  };

  report("bad formula", all("mjx-container [fill=red], mjx-container [data-mjx-error]"));
  report("unrendered formula", all(".math").filter((e) => !e.querySelector("mjx-container")));
  report("broken image", all("img").filter((image) => !image.naturalWidth));
  // Without alt text, Sphinx falls back on the file's name.
  report("no alt text", all("img").filter((image) => /^$|\.(png|svg|jpe?g)$/.test(image.alt)));
  report("missing glued value", all(".pasted-text").filter((e) => /^(nan|None)?$/.test(e.innerText)));
  report("markup error", all(".problematic, .system-message"));
  report("stray warning", all(".cell_output .stderr, .cell_output .traceback"));
  const repr = / at 0x[0-9a-f]+|<Figure size|<Axes|np\.(float|int)\d+\(|np\.(True|False)_|\d+%\|/;
  report("stray repr", all(".cell_output").filter((output) => repr.test(output.textContent)));

  const prose = article.cloneNode(true);
  prose.querySelectorAll("pre, code, dt, .math, mjx-container, script").forEach((e) => e.remove());
  const source = /\{(glue|cite|eq|ref|numref|prf)\b.{0,40}|\$[^$\s][^$\n]*\$|\\[a-z]{3,}/g;
  for (const [text] of prose.textContent.matchAll(source)) found.push(`raw markup: ${text}`);
  return found;
}
