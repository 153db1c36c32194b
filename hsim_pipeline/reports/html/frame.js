const data = JSON.parse(document.getElementById("data").textContent);

// The calculator is there only if hsim serves this page.
if (location.protocol === "http:") document.getElementById("calculator")?.removeAttribute("hidden");

for (const [id, chart] of Object.entries(data.views ?? {})) drawChart(id, chart);
