"use strict";
// Puts in the attempt that the address names, before the other scripts look at the page.
{
  const number = Number(location.hash.replace("#attempt-", ""));
  const picked = document.querySelector(`template[data-attempt="${number}"]`);
  if (picked) document.getElementById("shown").replaceChildren(picked.content);
  const link = picked ? `a[href="#attempt-${number}"]` : "a[data-opening]";
  document.querySelector(link)?.setAttribute("aria-current", "true");
  addEventListener("hashchange", () => location.reload());
}
