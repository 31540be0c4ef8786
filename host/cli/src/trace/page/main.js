document.getElementById("list").textContent = document.getElementById("events").textContent;
